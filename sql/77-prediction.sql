-- Predicting a query's time, and measuring the rates that predictions rest on.

CREATE DOMAIN muster._rate AS float8 NOT NULL CHECK (VALUE > 0 AND VALUE < 'Infinity');
COMMENT ON DOMAIN muster._rate IS 'A figure by which a time is divided.';

CREATE TABLE muster._site_rate (
    kind text,
    name text,
    speed muster._rate,
    capacity muster._rate,
    round_trip_ms float8 NOT NULL CHECK (round_trip_ms >= 0 AND round_trip_ms < 'Infinity'),
    bytes_per_ms muster._rate,
    connections muster._rate,
    PRIMARY KEY (kind, name)
);
COMMENT ON TABLE muster._site_rate IS 'How fast each node, and each host of members, was by itself.';

CREATE TABLE muster._calibration (
    members_capacity muster._rate,
    nodes_capacity muster._rate,
    whole_capacity muster._rate,
    hub_crowding float8 NOT NULL CHECK (hub_crowding BETWEEN 0 AND 1),
    nodes_crowding float8 NOT NULL CHECK (nodes_crowding BETWEEN 0 AND 1),
    receiving muster._rate,
    measured_at timestamptz NOT NULL DEFAULT now(),
    only_row bool PRIMARY KEY DEFAULT true CHECK (only_row)
);
COMMENT ON TABLE muster._calibration IS 'How fast the servers were side by side.';

CREATE TABLE muster._table_size (
    table_name text PRIMARY KEY,
    members text[] NOT NULL,
    rows text[] NOT NULL,
    row_bytes muster._rate,
    indexed text[] NOT NULL
);
COMMENT ON TABLE muster._table_size IS 'What the members'' catalogs said of a global table''s size and indexes.';

SELECT pg_extension_config_dump('muster._site_rate', '');
SELECT pg_extension_config_dump('muster._calibration', '');
SELECT pg_extension_config_dump('muster._table_size', '');
-- The three change together.
CREATE TRIGGER setup_changed AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON muster._calibration
FOR EACH STATEMENT EXECUTE FUNCTION muster._setup_changed();
ALTER TABLE muster._calibration ENABLE ALWAYS TRIGGER setup_changed;

CREATE VIEW muster.rates AS
SELECT s.kind, s.name, round(s.speed::numeric, 2) AS speed, round(s.capacity::numeric, 2) AS capacity,
       round(s.round_trip_ms::numeric, 2) AS round_trip_ms, round(s.bytes_per_ms::numeric / 1000, 1) AS mb_per_s,
       c.measured_at
FROM muster._calibration c, LATERAL (
    SELECT kind, name, speed::float8, capacity::float8, nullif(round_trip_ms, 0),
           CASE WHEN round_trip_ms > 0 THEN bytes_per_ms END
    FROM muster._site_rate
    UNION ALL
    VALUES ('together', 'members', NULL::float8, c.members_capacity, NULL::float8, NULL::float8),
           ('together', 'nodes', NULL, c.nodes_capacity, NULL, NULL),
           ('together', 'all', NULL, c.whole_capacity, NULL, NULL)
) s (kind, name, speed, capacity, round_trip_ms, bytes_per_ms)
WHERE s.capacity > 1e-9;
COMMENT ON VIEW muster.rates IS 'What calibrate() measured: the speed of one process and of all, in reference cores.';
GRANT SELECT ON muster.rates TO PUBLIC;

CREATE FUNCTION muster._measure() RETURNS TABLE (kind text, name text, figures float8[])
AS 'MODULE_PATHNAME', 'measure_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._measure IS 'Measures the servers: the rows of _site_rate, and as "all" that of _calibration.';
REVOKE ALL ON FUNCTION muster._measure FROM PUBLIC;

-- A row for each table: its name, its rows, its bytes, and the first column of each index as JSON.
CREATE FUNCTION muster._sizes_query(kind text) RETURNS text
LANGUAGE sql STABLE
RETURN CASE kind WHEN 'mysql' THEN $$
    SELECT t.table_name, t.table_rows, t.data_length,
           (SELECT concat('[', group_concat(json_quote(s.column_name)), ']') FROM information_schema.statistics s
            WHERE s.table_schema = database() AND s.table_name = t.table_name AND s.seq_in_index = 1)
    FROM information_schema.tables t WHERE t.table_schema = database() AND t.table_rows IS NOT NULL
$$ ELSE format($$
    SELECT c.relname, c.reltuples, c.relpages * 8192.0,
           (SELECT pg_catalog.json_agg(a.attname) FROM pg_catalog.pg_index i
            JOIN pg_catalog.pg_attribute a ON (a.attrelid, a.attnum) = (i.indrelid, i.indkey[0])
            WHERE i.indrelid = c.oid AND i.indisvalid AND i.indpred IS NULL)
    FROM pg_catalog.pg_class c
    WHERE c.relname = ANY (%L::name[]) AND c.relkind IN ('r', 'm', 'p') AND c.reltuples >= 0
      AND pg_catalog.pg_table_is_visible(c.oid)
$$, ARRAY(SELECT name FROM muster._table)) END;
COMMENT ON FUNCTION muster._sizes_query IS 'A query for the sizes and indexes of a member''s tables.';

CREATE FUNCTION muster._table_sizes() RETURNS SETOF muster._table_size
LANGUAGE sql
BEGIN ATOMIC
    WITH found AS (
        SELECT q.member, t.name, q.fields[2]::float8 AS rows, q.fields[3]::float8 AS bytes, q.fields[4]::json AS indexed
        FROM (SELECT kind, array_agg(name::text) AS names FROM muster._member WHERE enabled GROUP BY kind) m,
             muster._query(m.names, muster._sizes_query(m.kind)) q
        JOIN muster._table t ON t.name = q.fields[1]
    )
    SELECT f.name, array_agg(f.member), array_agg(f.rows::text), greatest(sum(f.bytes) / sum(f.rows), 32)::muster._rate,
           ARRAY(SELECT c.name FROM found o, json_array_elements_text(o.indexed) c (name) WHERE o.name = f.name
                 GROUP BY c.name HAVING 2 * count(DISTINCT o.member) > count(f.member))
    FROM found f GROUP BY f.name HAVING sum(f.rows) > 0;
END;
COMMENT ON FUNCTION muster._table_sizes IS 'Asks every member''s catalog about the tables named as global ones.';

CREATE FUNCTION muster.calibrate() RETURNS SETOF muster.rates
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    measured record;
    f float8[];
    sites muster._site_rate[];
    together float8[];
    sizes muster._table_size[];
BEGIN
    PERFORM muster._require_setup_rights(), muster._require_writable('calibrate()');
    FOR measured IN SELECT * FROM muster._measure() LOOP
        f := measured.figures;
        IF measured.kind = 'all' THEN
            together := f;
        ELSE
            sites := sites || (measured.kind, measured.name, f[1], f[2], f[3], f[4], f[5])::muster._site_rate;
        END IF;
    END LOOP;
    sizes := ARRAY(SELECT s FROM muster._table_sizes() s);

    -- Other changes wait only from here on.
    PERFORM muster._begin_change();
    DELETE FROM muster._site_rate;
    DELETE FROM muster._calibration;
    DELETE FROM muster._table_size;
    INSERT INTO muster._site_rate SELECT * FROM unnest(sites);
    INSERT INTO muster._calibration VALUES (together[1], together[2], together[3], together[4], together[5], together[6]);
    INSERT INTO muster._table_size SELECT * FROM unnest(sizes);
    RETURN QUERY SELECT * FROM muster.rates ORDER BY kind, name;
END $$;
COMMENT ON FUNCTION muster.calibrate IS 'Measures and stores the rates of this hub, its members and its nodes.';

CREATE FUNCTION muster.estimate(query text, nodes int DEFAULT NULL)
RETURNS TABLE (mean_ms float8, stddev_ms float8, p95_ms float8, rows bigint, bytes bigint, strategy text)
AS 'MODULE_PATHNAME', 'estimate_wrapper' LANGUAGE c ROWS 1;
COMMENT ON FUNCTION muster.estimate IS
    'Predicts a query''s time without running it; with nodes, as if there were that many.';
