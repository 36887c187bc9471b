SELECT $$<site><people><person id="p1"><name>Ada</name><address postcode="7"/></person></people></site>$$ AS people \gset
COPY (SELECT :'people') TO '/data/people.xml';
COPY (SELECT :'people') TO PROGRAM 'gzip >/data/people-1.xml.gz';
COPY (SELECT '<sales><sale><buyer person="p1"/></sale></sales>') TO '/data/sales.xml';
