-- Every query on a member's catalog, by the member's kind. Those for PostgreSQL must run on version 12, and they
-- qualify names because the member's search path is its own.

CREATE FUNCTION muster._unsupported_kind(kind text, what text) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE feature_not_supported USING
        MESSAGE = format('muster cannot list the %s of a server of kind "%s"', what, kind);
END $$;
COMMENT ON FUNCTION muster._unsupported_kind IS 'The error for a kind of member that has no such catalog query.';

CREATE FUNCTION muster._databases_query(kind text) RETURNS text
LANGUAGE sql
RETURN CASE kind WHEN 'postgres' THEN $$
    SELECT datname FROM pg_catalog.pg_database
    WHERE datallowconn AND NOT datistemplate AND datconnlimit <> -2
      AND datname NOT IN ('postgres', 'rdsadmin', 'cloudsqladmin', 'alloydbadmin', 'azure_maintenance', 'azure_sys')
$$ WHEN 'mysql' THEN muster._mysql_databases_query()
ELSE muster._unsupported_kind(kind, 'databases') END;
COMMENT ON FUNCTION muster._databases_query IS 'A query for the names of a server''s own databases.';

CREATE FUNCTION muster._schemas_query(kind text) RETURNS text
LANGUAGE sql
RETURN CASE WHEN kind IN ('postgres', 'local') THEN $$
    SELECT nspname FROM pg_catalog.pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
$$ WHEN kind = 'mysql' THEN muster._mysql_databases_query()
ELSE muster._unsupported_kind(kind, 'schemas') END;
COMMENT ON FUNCTION muster._schemas_query IS 'A query for the names of a database''s own schemas.';

-- A row per column: table, whether it is imported without being named, number, name, NOT NULL, collation; then the
-- type under all domains and arrays: OID, modifier, whether it was in an array, name, extension; then the schema
-- and name of the type as it is declared.
CREATE FUNCTION muster._columns_query(kind text, schema_name text) RETURNS text
LANGUAGE sql
RETURN CASE WHEN kind IN ('postgres', 'local') THEN format($$
    SELECT c.relname,
           NOT c.relispartition AND pg_catalog.has_any_column_privilege(c.oid, 'SELECT') AND owned.objid IS NULL,
           a.attnum, a.attname, a.attnotnull, o.collname, t.oid, l.typmod, l.in_array, t.typname, e.extname,
           declared_in.nspname, declared.typname
    FROM pg_catalog.pg_class c
    JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    LEFT JOIN pg_catalog.pg_depend owned ON (owned.classid, owned.objid, owned.deptype) = (c.tableoid, c.oid, 'e')
    LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    LEFT JOIN pg_catalog.pg_collation o ON o.oid = a.attcollation
    LEFT JOIN pg_catalog.pg_type declared ON declared.oid = a.atttypid AND a.atttypmod < 0
    LEFT JOIN pg_catalog.pg_namespace declared_in ON declared_in.oid = declared.typnamespace
    LEFT JOIN (
        -- Over types, not columns: the planner so overrates a recursion that it would compile this query for seconds.
        WITH RECURSIVE layers (top, type_oid, typmod, in_array, depth) AS (
            SELECT oid, oid, NULL::int, false, 0 FROM pg_catalog.pg_type WHERE typtype = 'd' OR typelem <> 0
            UNION ALL
            SELECT l.top, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END,
                   CASE t.typtype WHEN 'd' THEN t.typtypmod ELSE l.typmod END,
                   l.in_array OR t.typtype <> 'd', l.depth + 1
            FROM layers l JOIN pg_catalog.pg_type t ON t.oid = l.type_oid
            WHERE t.typtype = 'd' OR t.typinput = 'pg_catalog.array_in'::pg_catalog.regproc)
        SELECT DISTINCT ON (top) * FROM layers ORDER BY top, depth DESC) under ON under.top = a.atttypid
    CROSS JOIN LATERAL (SELECT coalesce(under.type_oid, a.atttypid), coalesce(under.typmod, a.atttypmod),
                               coalesce(under.in_array, false)) l (type_oid, typmod, in_array)
    LEFT JOIN pg_catalog.pg_type t ON t.oid = l.type_oid
    LEFT JOIN pg_catalog.pg_depend d ON (d.classid, d.objid, d.deptype) = (t.tableoid, t.oid, 'e')
    LEFT JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.relname !~ '^_muster_[0-9a-f]{16}$' AND %s
$$, CASE WHEN schema_name IS NOT NULL THEN format('n.nspname = %L', schema_name) ELSE $$
        n.nspname = ANY (pg_catalog.current_schemas(false)) AND pg_catalog.pg_table_is_visible(c.oid)
        AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
$$ END) WHEN kind = 'mysql' THEN muster._mysql_columns_query(schema_name)
ELSE muster._unsupported_kind(kind, 'tables') END;
COMMENT ON FUNCTION muster._columns_query IS
    'A query for the columns in a member''s schema, or else in its search path.';

-- A row per column: name, type, and the collation by what it does, since "default" differs between databases.
-- Catalog rows are read as JSON because the columns that hold a locale have been renamed twice.
CREATE FUNCTION muster._describe_query(kind text, item text, column_names text[]) RETURNS text
LANGUAGE sql
RETURN CASE WHEN kind IN ('postgres', 'local') THEN format($$
    SELECT v.name, pg_catalog.format_type(v.type_oid, NULL),
           CASE WHEN l.locale IN ('C', 'POSIX') THEN 'C'
                ELSE CASE l.provider WHEN 'i' THEN 'icu ' WHEN 'b' THEN 'builtin ' ELSE 'libc ' END
                     || pg_catalog.replace(l.locale, '.utf8', '.UTF-8') END
           || CASE WHEN o.collisdeterministic THEN '' ELSE ', nondeterministic' END
    FROM (SELECT v.* FROM (SELECT) one LEFT JOIN (SELECT * FROM %s m LIMIT 0) m ON true, LATERAL (VALUES %s) v)
         v (name, type_oid, collation_name)
    LEFT JOIN LATERAL (
        SELECT * FROM pg_catalog.pg_collation o
        WHERE o.collname = (SELECT p[pg_catalog.cardinality(p)] FROM pg_catalog.parse_ident(v.collation_name) p)
        ORDER BY pg_catalog.pg_collation_is_visible(o.oid) DESC LIMIT 1) o ON true
    CROSS JOIN LATERAL (
        SELECT CASE WHEN o.collprovider = 'd' THEN pg_catalog.to_jsonb(d) ELSE pg_catalog.to_jsonb(o) END
        FROM pg_catalog.pg_database d WHERE d.datname = pg_catalog.current_database()) r (j)
    CROSS JOIN LATERAL (
        SELECT coalesce(j ->> 'collprovider', j ->> 'datlocprovider'),
               coalesce(j ->> 'colllocale', j ->> 'colliculocale', j ->> 'collcollate',
                        j ->> 'datlocale', j ->> 'daticulocale', j ->> 'datcollate')) l (provider, locale)
$$, item, (SELECT string_agg(format(
               '(%L, pg_catalog.pg_typeof(m.%1$I), pg_catalog.pg_collation_for(m.%1$I::text) COLLATE "C")', c), ', ')
           FROM unnest(column_names) c))
WHEN kind = 'mysql' THEN muster._mysql_describe_query(item, column_names)
ELSE muster._unsupported_kind(kind, 'collations') END;
COMMENT ON FUNCTION muster._describe_query IS 'A query for the types and collations of some columns of a FROM item.';

CREATE FUNCTION muster._ask(member text, query text) RETURNS TABLE (fields text[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    answer record;
BEGIN
    FOR answer IN SELECT * FROM muster._query(ARRAY[member], query) LOOP
        IF answer.fields IS NULL THEN
            PERFORM muster._raise_unlogged(answer.sqlstate, answer.message, answer.detail, answer.hint);
        END IF;
        fields := answer.fields;
        RETURN NEXT;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._ask IS 'Runs a query on one member, and raises its failure.';
