-- The segments that this server keeps for mirrors, its own or those of a hub that it is a node of.

CREATE TABLE muster._segment (
    id int8,
    part int,
    data bytea NOT NULL,
    store text NOT NULL,
    -- Of data, so that a refresh finds damage without decoding anything.
    digest bytea NOT NULL,
    PRIMARY KEY (id, part)
);
-- Parquet is compressed already.
ALTER TABLE muster._segment ALTER data SET STORAGE EXTERNAL;
CREATE INDEX _segment_store ON muster._segment (store);
SELECT pg_extension_config_dump('muster._segment', '');
COMMENT ON TABLE muster._segment IS 'Mirrored rows. Part 0 sums up a segment, and each other is a column in Parquet.';

CREATE FUNCTION muster._put_segment(store text, id int8, parts text) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp BEGIN ATOMIC
    INSERT INTO muster._segment AS s
    SELECT id, p.number - 1, d.data, store, sha256(d.data)
    FROM string_to_table(parts, ' ') WITH ORDINALITY p (digits, number), decode(p.digits, 'hex') d (data)
    -- A segment that is copied again may have its rows in another order, so its sound parts are replaced too.
    ON CONFLICT (id, part) DO UPDATE SET data = excluded.data, digest = excluded.digest WHERE s.store = excluded.store;
END;
COMMENT ON FUNCTION muster._put_segment IS 'Stores or repairs a segment, given its parts in hexadecimal.';

CREATE FUNCTION muster._list_segments(store text, parts int) RETURNS TABLE (id int8, bytes int8)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp BEGIN ATOMIC
    SELECT s.id, sum(length(s.data)) FROM muster._segment s
    WHERE s.store = _list_segments.store AND sha256(s.data) = s.digest
    GROUP BY s.id HAVING count(*) = parts;
END;
COMMENT ON FUNCTION muster._list_segments IS 'The whole and undamaged segments of one original, with their sizes.';

CREATE FUNCTION muster._keep_segments(store text, ids int8[]) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp BEGIN ATOMIC
    DELETE FROM muster._segment s
    WHERE s.store = _keep_segments.store AND NOT EXISTS (SELECT FROM unnest(ids) k (id) WHERE k.id = s.id);
END;
COMMENT ON FUNCTION muster._keep_segments IS 'Deletes the other segments of one original.';

CREATE FUNCTION muster._mirror_rows(selection text, ids text) RETURNS SETOF record
AS 'MODULE_PATHNAME', 'mirror_rows_wrapper' LANGUAGE c STRICT STABLE SUPPORT muster._load;
COMMENT ON FUNCTION muster._mirror_rows IS 'Stands for the rows of some segments in the queries of a hub.';

REVOKE ALL ON FUNCTION muster._put_segment, muster._list_segments, muster._keep_segments, muster._mirror_rows
FROM PUBLIC;
