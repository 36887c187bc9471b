-- One clinic's database. :number is which, from 1 to 6; three of them have drifted from the common schema.

CREATE TABLE persons (id int PRIMARY KEY, passport bigint UNIQUE, name text, born date);
CREATE TABLE visits (id int PRIMARY KEY, person_id int REFERENCES persons, day date, diagnosis text, cost numeric(8,2));

INSERT INTO persons
SELECT id,
       :number * 100000 + id,
       (ARRAY['Ada', 'Bo', 'Chloé', 'Dev', 'Emre', 'Fay', 'Gus'])[1 + (id + :number) % 7] || ' ' ||
       (ARRAY['Alves', 'Berg', 'Chen', 'Diallo', 'Evans'])[1 + id * :number % 5],
       date '1940-01-01' + id * 7919 % 29000
FROM generate_series(1, 1000 + :number * 200) id;

INSERT INTO visits
SELECT id,
       1 + noise % (1000 + :number * 200),
       date '2025-01-01' + noise / 7 % 365,
       (ARRAY['asthma', 'check-up', 'check-up', 'flu', 'flu', 'fracture', 'migraine'])[1 + noise / 11 % 7],
       20 + noise / 13 % (9000 * (1 + noise / 11 % 7)) / 100.0
FROM generate_series(1, 8000 + :number * 1000) id, LATERAL (SELECT hashint4(id * 10 + :number) & 2147483647) h(noise);

CREATE INDEX ON visits (person_id);

SELECT :number = 3 AS widened, :number = 4 AS renamed, :number = 6 AS legacy \gset
\if :widened
    ALTER TABLE visits ALTER id TYPE bigint;
\elif :renamed
    ALTER TABLE persons RENAME passport TO passport_no;
\elif :legacy
    CREATE TABLE appointments AS
    SELECT id, person_id AS patient, day + time '09:30' AS starts, upper(diagnosis) AS code, (cost * 100)::int AS cents
    FROM visits;
    DROP TABLE visits;
\endif

ANALYZE;
