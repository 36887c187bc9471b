-- Advice from the recorded statements. The library notes what might have helped each; here it is added up and worded.

CREATE FUNCTION muster._findings()
RETURNS TABLE (kind text, relation oid, attnum int2, other_relation oid, other_attnum int2, detail text,
               ms float8, gain_ms float8)
AS 'MODULE_PATHNAME', 'findings_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._findings IS 'For each recorded statement, what might have helped it and by how much at most.';
REVOKE ALL ON FUNCTION muster._findings FROM PUBLIC;

CREATE FUNCTION muster._share_pruned(group_name text, table_name text, column_name text, type_oid oid) RETURNS float8
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    share float8;
BEGIN
    -- Each member's middle value stands for the constants of queries. Of 1,000 members a sample will do.
    EXECUTE format($query$
        WITH ranges AS (
            SELECT min(v) AS low, max(v) AS high, percentile_disc(0.5) WITHIN GROUP (ORDER BY v) AS middle
            FROM muster._query($1, $2) q, unnest(q.fields[1]::%1$s[] || q.fields[2]::%1$s[]) v GROUP BY q.member)
        SELECT avg((own.middle NOT BETWEEN other.low AND other.high)::int) FROM ranges own, ranges other$query$,
        type_oid::regtype)
    INTO share
    USING ARRAY(SELECT m.name::text FROM muster._member m
                WHERE m.kind <> 'mysql' AND m.name = ANY (muster._group_members(group_name)) ORDER BY md5(m.name) LIMIT 64),
          format('SELECT histogram_bounds::text, most_common_vals::text FROM pg_catalog.pg_stats
                  WHERE tablename = %L AND attname = %L AND schemaname = ANY (pg_catalog.current_schemas(false))',
                 table_name, column_name);
    RETURN coalesce(share, 0);
-- A member's column of that name may hold something else than the global one, and a type may have no min.
EXCEPTION WHEN data_exception OR undefined_function OR undefined_object THEN
    RETURN 0;
END $$;
COMMENT ON FUNCTION muster._share_pruned IS
    'By the members'' own statistics, the share of them that bounds on this column would leave out of a query.';

-- The caller's settings could print a value so that it is read back as another: IST is India's zone, and Israel's.
CREATE FUNCTION muster.range_predicate(column_name text, low anyelement, high anyelement) RETURNS text
LANGUAGE sql STABLE STRICT
SET search_path = pg_catalog, pg_temp SET datestyle = ISO SET intervalstyle = iso_8601 SET extra_float_digits = 1
AS $$ SELECT format('%1$I BETWEEN %2$L AND %3$L OR %1$I IS NULL', column_name, low, high) $$;
COMMENT ON FUNCTION muster.range_predicate IS 'A predicate for set_bounds: the column is in this range, or null.';

CREATE FUNCTION muster.advise()
RETURNS TABLE (member text, table_name text, problem text, statement text, is_promise bool, queries bigint,
               total_ms float8, gain_ms float8)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
BEGIN
    PERFORM muster._require_setup_rights();
    RETURN QUERY
    WITH found AS (
        SELECT f.*, t.group_name, t.table_name, a.attname::text AS column_name, a.atttypid AS type_oid,
               o.table_name AS other_table, b.attname::text AS other_column
        FROM (SELECT kind, relation, attnum, other_relation, other_attnum, detail,
                     count(*) AS queries, sum(ms) AS total_ms, sum(gain_ms) AS gain_ms
              FROM muster._findings() GROUP BY 1, 2, 3, 4, 5, 6) f
        LEFT JOIN muster._group_table t ON t.relation = f.relation
        LEFT JOIN muster._group_table o ON o.relation = f.other_relation
        LEFT JOIN pg_attribute a ON (a.attrelid, a.attnum) = (f.relation, f.attnum) AND NOT a.attisdropped
        LEFT JOIN pg_attribute b ON (b.attrelid, b.attnum) = (f.other_relation, f.other_attnum) AND NOT b.attisdropped
    ), bounds AS MATERIALIZED (
        SELECT f.*, muster._share_pruned(f.group_name, f.table_name, f.column_name, f.type_oid) AS share
        FROM (SELECT * FROM found f
              WHERE f.kind = 'bound' AND f.table_name IS NOT NULL AND f.column_name IS NOT NULL
                AND NOT EXISTS (SELECT FROM muster._bound b WHERE b.table_name = f.table_name)
              ORDER BY f.gain_ms DESC LIMIT 10) f
    ), advice (member, table_name, problem, statement, is_promise, queries, total_ms, gain_ms) AS (
        SELECT f.detail, f.table_name, 'it takes more than twice as long as the usual member',
               CASE WHEN f.table_name IS NOT NULL AND m.kind <> 'local'
                   AND NOT EXISTS (SELECT FROM muster.mirrors r WHERE (r.table_name, r.member) = (f.table_name, f.detail))
               THEN
                   format('SELECT muster.add_mirror(%L, %L, %L, %L)', f.table_name, f.detail,
                          coalesce((SELECT n.name::text FROM muster._node n
                                    WHERE n.enabled AND n.name IS DISTINCT FROM m.options ->> 'node'
                                    ORDER BY md5(n.name || f.detail) LIMIT 1), 'hub'),
                          CASE m.kind WHEN 'mysql' THEN 'immutable' ELSE 'tracked' END)
               END,
               f.table_name IS NOT NULL AND m.kind = 'mysql', f.queries, f.total_ms, f.gain_ms
        FROM found f JOIN muster._member m ON m.name = f.detail WHERE f.kind = 'slow'
        UNION ALL
        SELECT NULL, f.table_name,
               format('its %I is joined across members with %I.%I', f.column_name, f.other_table, f.other_column),
               format('SELECT muster.colocate(%s)',
                      (SELECT string_agg(DISTINCT quote_literal(c), ', ')
                       FROM unnest(ARRAY[f.table_name || '.' || f.column_name, f.other_table || '.' || f.other_column]) c)),
               true, f.queries, f.total_ms, f.gain_ms
        FROM found f
        WHERE f.kind = 'colocate' AND (f.table_name, f.column_name, f.other_table, f.other_column) IS NOT NULL
          AND NOT EXISTS (SELECT FROM muster._colocation a JOIN muster._colocation b USING (set_id)
                          WHERE (a.table_name, a.column_name, b.table_name, b.column_name)
                              = (f.table_name, f.column_name, f.other_table, f.other_column))
        UNION ALL
        SELECT NULL, f.table_name,
               format('every member is read, though their ranges of %I seldom overlap', f.column_name),
               format('SELECT muster.set_bounds(%L, _member, muster.range_predicate(%L, min(%2$I), max(%2$I))) '
                      'FROM %3$s WHERE %2$I IS NOT NULL GROUP BY _member',
                      f.table_name, f.column_name, f.relation::regclass),
               true, f.queries, f.total_ms, f.gain_ms * f.share
        -- A member has one bound for a table, so a second would replace the first.
        FROM (SELECT DISTINCT ON (table_name) * FROM bounds WHERE share >= 0.5 ORDER BY table_name, gain_ms * share DESC) f
        UNION ALL
        SELECT NULL, coalesce(f.table_name, c.relname::text),
               CASE WHEN f.detail IS NULL THEN 'it has no statistics' ELSE 'it has outgrown its statistics' END,
               format('ANALYZE %s', f.relation::regclass), false, f.queries, f.total_ms, f.gain_ms
        FROM found f JOIN pg_class c ON c.oid = f.relation
        WHERE f.kind = 'analyze' AND coalesce(abs(c.reltuples - f.detail::float8) <= 1, c.reltuples < 0)
    )
    SELECT member, table_name, problem, statement, is_promise, sum(queries)::bigint,
           round(sum(total_ms)::numeric, 1)::float8, round(sum(gain_ms)::numeric, 1)::float8
    FROM advice GROUP BY 1, 2, 3, 4, 5 ORDER BY 8 DESC, 4;
END $$;
COMMENT ON FUNCTION muster.advise IS
    'From recent queries, what holds them up and the statement that would help. Confirm each promise before making it.';
