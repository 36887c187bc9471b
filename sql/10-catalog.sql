-- Where the set-up is kept. A parallel restore loads these tables in any order, so they have no foreign keys and no
-- seeded rows, and they refer to everything by name.

CREATE SCHEMA muster_tables;
COMMENT ON SCHEMA muster_tables IS
    'A composite type for each global table, which holds its columns. Managed by muster.';

CREATE TABLE muster._group (
    name text PRIMARY KEY,
    members text[],
    names text,
    labels jsonb,
    security_invoker bool NOT NULL DEFAULT false
);
COMMENT ON TABLE muster._group IS 'Groups, and how each chooses its members.';

CREATE TABLE muster._table (
    name text PRIMARY KEY,
    replicated bool NOT NULL DEFAULT false
);
COMMENT ON TABLE muster._table IS 'Global tables. Their columns are in the schema muster_tables.';

CREATE TABLE muster._mapping (
    table_name text,
    target text,
    query text,
    author name NOT NULL DEFAULT current_user,
    author_id oid,
    PRIMARY KEY (table_name, target)
);
COMMENT ON TABLE muster._mapping IS 'How a member or group yields a global table. With no query, it has no such rows.';

CREATE TABLE muster._column_mapping (
    table_name text,
    target text,
    column_name text,
    expression text NOT NULL,
    author name NOT NULL DEFAULT current_user,
    author_id oid,
    PRIMARY KEY (table_name, target, column_name)
);
COMMENT ON TABLE muster._column_mapping IS 'How a member or group yields one column.';

CREATE TABLE muster._default (
    table_name text,
    column_name text,
    expression text NOT NULL,
    PRIMARY KEY (table_name, column_name)
);
COMMENT ON TABLE muster._default IS 'The value of a column on members that lack it.';

CREATE TABLE muster._bound (
    table_name text,
    target text,
    predicate text NOT NULL,
    PRIMARY KEY (table_name, target)
);
COMMENT ON TABLE muster._bound IS 'What the rows of a member or group are promised to satisfy.';

CREATE INDEX _mapping_target ON muster._mapping (target);
CREATE INDEX _column_mapping_target ON muster._column_mapping (target);
CREATE INDEX _bound_target ON muster._bound (target);

CREATE TABLE muster._colocation (
    set_id int,
    table_name text,
    column_name text,
    PRIMARY KEY (set_id, table_name, column_name)
);
COMMENT ON TABLE muster._colocation IS 'Sets of columns whose equal values are promised to be on one member.';

CREATE TABLE muster._discovered (
    member text PRIMARY KEY,
    discovery text NOT NULL,
    gone bool NOT NULL DEFAULT false
);
COMMENT ON TABLE muster._discovered IS 'Which discovery found a member, and whether it disabled the member as gone.';

CREATE TABLE muster._change (
    only_row bool PRIMARY KEY DEFAULT true CHECK (only_row),
    transaction_id xid8 NOT NULL
);
COMMENT ON TABLE muster._change IS 'The last transaction that changed the set-up. Its row is the lock for changes.';

DO $$
DECLARE
    relation regclass;
BEGIN
    FOREACH relation IN ARRAY '{muster._group, muster._table, muster._mapping, muster._column_mapping, muster._default,
                                muster._bound, muster._colocation, muster._discovered}'::regclass[] LOOP
        PERFORM pg_extension_config_dump(relation, '');
        EXECUTE format('CREATE TRIGGER setup_changed AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s
                        FOR EACH STATEMENT EXECUTE FUNCTION muster._setup_changed()', relation);
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER setup_changed', relation);
    END LOOP;
END $$;

CREATE TYPE muster._column AS (name text, type_oid oid, typmod int, collation_oid oid, old_name text);
COMMENT ON TYPE muster._column IS 'A column of a global table. In a change, old_name is NULL for a new one.';

CREATE FUNCTION muster._options(options text[]) RETURNS jsonb
LANGUAGE sql STABLE
RETURN (SELECT coalesce(jsonb_object_agg(option_name, option_value), '{}') FROM pg_options_to_table(options));
COMMENT ON FUNCTION muster._options IS 'The options of a foreign object as a JSON object.';

CREATE VIEW muster._server AS
SELECT s.oid, s.srvname AS name, w.fdwname AS wrapper, s.srvowner AS owner,
       muster._options(s.srvoptions) AS options
FROM pg_foreign_server s JOIN pg_foreign_data_wrapper w ON w.oid = s.srvfdw;
COMMENT ON VIEW muster._server IS 'All foreign servers.';

CREATE VIEW muster._member AS
SELECT oid, name, owner, options, coalesce(options ->> 'kind', 'postgres') AS kind,
       coalesce((options ->> 'enabled')::bool, true) AS enabled
FROM muster._server
WHERE wrapper = 'muster' AND name <> 'muster_fleet';
COMMENT ON VIEW muster._member IS 'The foreign servers that are members.';

CREATE VIEW muster._membership AS
SELECT g.name AS group_name, m.member FROM muster._group g, unnest(muster._group_members(g.name)) m (member);
COMMENT ON VIEW muster._membership IS 'Each group''s members.';

CREATE VIEW muster._group_table AS
SELECT o.options ->> 'group_name' AS group_name, o.options ->> 'table_name' AS table_name,
       c.oid::regclass AS relation, c.relowner AS owner
FROM pg_foreign_table f
JOIN pg_foreign_server s ON s.oid = f.ftserver AND s.srvname = 'muster_fleet'
JOIN pg_class c ON c.oid = f.ftrelid AND c.relpersistence <> 't',
LATERAL muster._options(f.ftoptions) o (options);
COMMENT ON VIEW muster._group_table IS 'The foreign tables by which groups show global tables.';

CREATE VIEW muster._table_column AS
SELECT c.relname::text AS table_name, a.attnum AS number, a.attname::text AS name, a.atttypid AS type_oid,
       a.atttypmod AS typmod, a.attcollation AS collation_oid
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace AND n.nspname = 'muster_tables'
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped;
COMMENT ON VIEW muster._table_column IS 'The columns of global tables.';

CREATE FUNCTION muster._columns(table_name text) RETURNS muster._column[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT (c.name, c.type_oid, c.typmod, c.collation_oid, c.name)::muster._column
             FROM muster._table_column c WHERE c.table_name = _columns.table_name ORDER BY c.number);
COMMENT ON FUNCTION muster._columns IS 'The columns of a global table, in order.';

CREATE FUNCTION muster._type_sql(col muster._column) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp
RETURN (SELECT format_type(col.type_oid, col.typmod)
               || CASE WHEN col.collation_oid IN (0, t.typcollation) THEN ''
                       ELSE ' COLLATE ' || col.collation_oid::regcollation::text END
        FROM pg_type t WHERE t.oid = col.type_oid);
COMMENT ON FUNCTION muster._type_sql IS
    'A column''s type and collation, as SQL that means the same in any search path.';

CREATE FUNCTION muster._columns_sql(columns muster._column[]) RETURNS text
LANGUAGE sql STABLE
RETURN array_to_string(ARRAY(SELECT format('%I %s', c.name, muster._type_sql(c)) FROM unnest(columns) c), ', ');
COMMENT ON FUNCTION muster._columns_sql IS 'Columns as in CREATE TABLE.';
