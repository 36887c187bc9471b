-- How members' mapped tables differ from the global ones.

CREATE FUNCTION muster._base_type(INOUT type_oid oid, INOUT typmod int)
LANGUAGE sql STABLE BEGIN ATOMIC
    WITH RECURSIVE layers (type_oid, typmod, depth) AS (
        SELECT type_oid, typmod, 0
        UNION ALL
        SELECT t.typbasetype, t.typtypmod, l.depth + 1 FROM layers l
        JOIN pg_type t ON t.oid = l.type_oid AND t.typtype = 'd')
    SELECT l.type_oid, l.typmod FROM layers l ORDER BY l.depth DESC LIMIT 1;
END;
COMMENT ON FUNCTION muster._base_type IS 'The type under any domains.';

CREATE TYPE muster._pairing AS (
    member text, column_name text, declared muster._column, type_oid oid, typmod int, copies bigint,
    sqlstate text, problem text, hint text, unavailable bool
);
COMMENT ON TYPE muster._pairing IS
    'A global column beside a member''s (either may be missing), or a member''s failure.';

CREATE FUNCTION muster._pair_columns(table_name text, members text[]) RETURNS SETOF muster._pairing
LANGUAGE sql BEGIN ATOMIC
    WITH shapes AS MATERIALIZED (SELECT * FROM muster._shapes(table_name, members)),
    actual AS (
        SELECT member, column_name, min(type_oid) AS type_oid, min(typmod) AS typmod, count(*) AS copies
        FROM shapes WHERE column_name IS NOT NULL GROUP BY 1, 2),
    expected AS (
        SELECT m.member, c.name AS column_name, c AS declared
        FROM (SELECT DISTINCT member FROM actual) m, unnest(muster._columns(table_name)) c)
    SELECT member, column_name, declared, type_oid, typmod, copies, NULL, NULL, NULL, false
    FROM expected FULL JOIN actual USING (member, column_name)
    UNION ALL
    SELECT member, NULL, NULL, NULL, NULL, NULL, sqlstate, concat_ws(': ', message, detail), hint, unavailable
    FROM shapes WHERE column_name IS NULL;
END;
COMMENT ON FUNCTION muster._pair_columns IS 'Matches a global table''s columns with those of members'' mappings.';

CREATE FUNCTION muster._unreachable(members text[]) RETURNS TABLE (member text, problem text, hint text)
LANGUAGE sql BEGIN ATOMIC
    SELECT q.member, concat_ws(': ', q.message, q.detail), q.hint
    FROM muster._query(members, 'SELECT 1') q WHERE q.fields IS NULL;
END;
COMMENT ON FUNCTION muster._unreachable IS 'The members that answer no query, so that each is waited for only once.';

CREATE FUNCTION muster._table_drift(table_name text, members text[])
RETURNS TABLE (member text, column_name text, kind text, expected text, actual text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
DECLARE
    collations jsonb;
    collatable muster._column[] :=
        ARRAY(SELECT c FROM unnest(muster._columns(table_name)) c WHERE c.collation_oid <> 0);
BEGIN
    IF collatable <> '{}' THEN
        EXECUTE format('SELECT jsonb_object_agg(name, rules) FROM (%s) d (name, type, rules)', muster._describe_query(
            'postgres',
            (SELECT '(SELECT ' || string_agg(
                 format('NULL::text COLLATE %s AS %I', c.collation_oid::regcollation, c.name), ', ') || ')'
             FROM unnest(collatable) c),
            ARRAY(SELECT c.name FROM unnest(collatable) c)))
        INTO collations;
    END IF;

    RETURN QUERY
    WITH pairs AS MATERIALIZED (SELECT * FROM muster._pair_columns(table_name, members)),
    computed AS MATERIALIZED (
        SELECT m.member, c.column_name, c.expression
        FROM muster._column_mapping c, unnest(muster._members_of(c.target)) m (member)
        WHERE c.table_name = _table_drift.table_name),
    mapped AS (
        SELECT unnest(muster._members_of(m.target)) AS member FROM muster._mapping m
        WHERE m.table_name = _table_drift.table_name),
    -- A shape has neither collations nor the names of a member's own types. Members that would get the same
    -- question are asked together, so an unmapped table is named without its schema.
    questions AS (
        SELECT p.member, array_agg(p.column_name ORDER BY p.column_name) AS column_names,
               CASE WHEN p.member IN (SELECT member FROM mapped) THEN muster._mapping_item(table_name, p.member)
                    WHEN p.member IN (SELECT m.name FROM muster._member m WHERE m.kind = 'mysql')
                    THEN muster._mysql_name(table_name)
                    ELSE quote_ident(table_name) END AS item
        FROM pairs p
        WHERE p.copies = 1 AND (collations ? p.column_name OR p.type_oid >= 10000)
          AND (p.member, p.column_name) NOT IN (SELECT member, column_name FROM computed)
          -- Here a local member's mapping would run as the caller, and not as its author.
          AND p.member NOT IN (SELECT member FROM mapped JOIN muster._member m ON m.name = member AND m.kind = 'local')
        GROUP BY p.member),
    described AS MATERIALIZED (
        SELECT q.member, q.fields[1] AS column_name, q.fields[2] AS type_name, q.fields[3] AS rules, q.message
        FROM (SELECT array_agg(u.member) AS members, m.kind, u.item, u.column_names
              FROM questions u JOIN muster._member m ON m.name = u.member GROUP BY 2, 3, 4) batch,
             muster._query(batch.members, muster._describe_query(batch.kind, batch.item, batch.column_names)) q),
    declared AS MATERIALIZED (
        SELECT c.name AS column_name, format_type(c.type_oid, c.typmod) AS type_name, b.type_oid, b.typmod
        FROM unnest(muster._columns(table_name)) c, muster._base_type(c.type_oid, c.typmod) b),
    -- A column that an expression reads is in use, whatever its name.
    used AS (
        SELECT c.member, coalesce(replace(w[1], '""', '"'), lower(w[2])) AS column_name
        FROM computed c, regexp_matches(c.expression, '"((?:[^"]|"")+)"|([[:alnum:]_$]+)', 'g') w)
    SELECT p.member, p.column_name, d.kind, d.expected, d.actual
    FROM pairs p
    LEFT JOIN described s USING (member, column_name)
    LEFT JOIN declared e USING (column_name),
    LATERAL (SELECT CASE WHEN p.type_oid < 10000 THEN format_type(p.type_oid, p.typmod)
                         ELSE coalesce(s.type_name, 'a type of the member''s own') END) a (type_name),
    LATERAL (VALUES
        (p.problem IS NOT NULL,
         CASE WHEN p.unavailable THEN 'unreachable' WHEN p.sqlstate = '42P01' THEN 'missing table' ELSE 'error' END,
         NULL, p.problem),
        (e.type_oid IS NOT NULL AND p.type_oid IS NULL, 'missing column', e.type_name, NULL),
        (e.type_oid IS NULL AND p.type_oid IS NOT NULL AND (p.member, p.column_name) NOT IN (SELECT * FROM used),
         'extra column', NULL, a.type_name),
        (CASE WHEN p.type_oid >= 10000 AND e.type_oid >= 10000
              THEN regexp_replace(s.type_name, '^.*[.]', '') <> regexp_replace(e.type_oid::regtype::text, '^.*[.]', '')
              ELSE (p.type_oid, p.typmod) <> (e.type_oid, e.typmod) END, 'type', e.type_name, a.type_name),
        (s.rules <> collations ->> p.column_name AND p.type_oid IN (SELECT oid FROM pg_type WHERE typcollation <> 0),
         'collation', collations ->> p.column_name, s.rules)
    ) d (differs, kind, expected, actual)
    WHERE d.differs
    UNION ALL
    SELECT member, NULL, 'error', NULL, message FROM described WHERE column_name IS NULL;
END $$;
COMMENT ON FUNCTION muster._table_drift IS 'drift, for one global table.';

CREATE FUNCTION muster.drift(group_name text)
RETURNS TABLE (member text, table_name text, column_name text, kind text, expected text, actual text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
#variable_conflict use_column
BEGIN
    PERFORM muster._require_setup_rights(), muster._require_known('group', group_name);
    RETURN QUERY
    WITH down AS MATERIALIZED (SELECT * FROM muster._unreachable(muster._group_members(group_name))),
    up AS MATERIALIZED (
        SELECT ARRAY(SELECT unnest(muster._group_members(group_name)) EXCEPT SELECT member FROM down) AS members)
    SELECT member, NULL, NULL, 'unreachable', NULL, problem FROM down
    UNION ALL
    SELECT d.member, t.name, d.column_name, d.kind, d.expected, d.actual
    FROM up, muster._table t, muster._table_drift(t.name, up.members) d
    ORDER BY 1, 2, 3, 4;
END $$;
COMMENT ON FUNCTION muster.drift IS 'How the mapped tables of a group''s members differ from the global ones.';
