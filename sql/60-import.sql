-- Tables shaped like a member's.

-- A member's answer is not trusted as SQL: its types are looked up by OID or by name, and the hub spells them.
CREATE FUNCTION muster._member_columns(member text, schema_name text)
RETURNS TABLE (table_name text, ordinary bool, number int, col muster._column, not_null bool, collation_name text,
               namesake muster._column)
LANGUAGE sql BEGIN ATOMIC
    SELECT f[1], f[2]::bool, f[3]::int,
           CASE WHEN f[4] IS NOT NULL THEN (
               f[4], CASE WHEN f[9]::bool THEN t.typarray ELSE t.oid END,
               CASE WHEN same.oid IS NULL THEN -1 ELSE f[8]::int END, t.typcollation, NULL)::muster._column END,
           f[5]::bool, f[6],
           (SELECT (f[4], own.oid, -1, own.typcollation, NULL)::muster._column
            FROM pg_type own JOIN pg_namespace n ON n.oid = own.typnamespace
            WHERE n.nspname = f[12]::name AND own.typname = f[13]::name AND n.nspname <> 'pg_catalog')
    FROM muster._ask(member, muster._columns_query(
        (SELECT kind FROM muster._member WHERE name = member), schema_name)) a (f)
    LEFT JOIN LATERAL (
        -- Only OIDs below 10000 are the same on all servers. The reg* types' values are OIDs of the member.
        SELECT oid FROM pg_type
        WHERE oid = f[7]::oid AND oid < 10000 AND typtype IN ('b', 'r', 'm') AND typarray <> 0 AND typname !~ '^reg'
        UNION ALL
        SELECT t.oid FROM pg_type t
        JOIN pg_depend d ON d.classid = t.tableoid AND d.objid = t.oid AND d.deptype = 'e'
        JOIN pg_extension e ON e.oid = d.refobjid
        WHERE t.typname = f[10] AND e.extname = f[11] AND t.typtype = 'b'
        LIMIT 1) same ON true
    JOIN pg_type t ON t.oid = coalesce(same.oid, 'text'::regtype);
END;
COMMENT ON FUNCTION muster._member_columns IS
    'A member''s columns, in the hub''s types. One that the hub lacks is text; namesake has its own type of that name.';

CREATE FUNCTION muster.import_tables(member text, tables text[] DEFAULT NULL) RETURNS SETOF text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source record;
    seen text[] := '{}';
    old_columns muster._column[];
    added muster._column[];
    missing text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('member', member);
    FOR source IN
        SELECT c.table_name, bool_or((c.col).name = '_member') AS reserved,
               coalesce(array_agg(c.col ORDER BY c.number) FILTER (WHERE (c.col).name <> '_member'), '{}') AS columns
        FROM muster._member_columns(
            member, (SELECT options ->> 'schema_name' FROM muster._member WHERE name = member)) c
        WHERE coalesce(c.table_name = ANY (tables), c.ordinary)
        GROUP BY c.table_name ORDER BY c.table_name COLLATE "C"
    LOOP
        seen := seen || source.table_name;
        IF source.reserved THEN
            RAISE WARNING 'leaving out column "_member" of table "%"', source.table_name
            USING HINT = 'To read it, add a column of another name and call muster.map_column().';
        END IF;
        IF EXISTS (SELECT FROM muster._table WHERE name = source.table_name) THEN
            old_columns := muster._columns(source.table_name);
            added := ARRAY(SELECT c FROM unnest(source.columns) c
                           WHERE c.name NOT IN (SELECT o.name FROM unnest(old_columns) o));
            CONTINUE WHEN added = '{}';
            PERFORM muster._reshape_table(source.table_name, old_columns || added);
        ELSE
            PERFORM muster._define_table(source.table_name, source.columns);
        END IF;
        RETURN NEXT source.table_name;
    END LOOP;

    SELECT t INTO missing FROM unnest(tables) t WHERE t IS NULL OR t <> ALL (seen);
    IF FOUND THEN
        RAISE undefined_table USING
            MESSAGE = format('member "%s" has no table "%s"', member, missing),
            HINT = 'Names are taken exactly, and sought in the member''s schema_name or else in its search path.';
    END IF;
END $$;
COMMENT ON FUNCTION muster.import_tables IS 'Declares global tables like a member''s, or adds their new columns.';

CREATE FUNCTION muster._import_statements(server text, remote_schema text, options text[], named text[])
RETURNS SETOF text LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- As in postgres_fdw. Defaults and generation matter only to writes, so those two change nothing here.
    flags jsonb := '{"import_collate": true, "import_not_null": true,
                     "import_default": false, "import_generated": true}';
    setting record;
    kind text;
BEGIN
    PERFORM muster._require_setup_rights(), muster._require_known('member', server);
    FOR setting IN SELECT * FROM pg_options_to_table(nullif(options, '{}')) LOOP
        IF NOT flags ? setting.option_name THEN
            RAISE fdw_invalid_option_name USING
                MESSAGE = format('invalid option "%s"', setting.option_name),
                HINT = format('Valid options are: %s.', (SELECT string_agg(k, ', ') FROM jsonb_object_keys(flags) k));
        END IF;
        flags := flags || jsonb_build_object(setting.option_name, setting.option_value::bool);
    END LOOP;

    RETURN QUERY
    SELECT format('CREATE FOREIGN TABLE %I (%s) SERVER %I OPTIONS (schema_name %L, table_name %1$L)', c.table_name,
                  string_agg(concat_ws(' ',
                      quote_ident((c.col).name),
                      -- This is read in the caller's search path. Built-in types with a modifier are keywords.
                      CASE WHEN (own.col).typmod < 0 THEN format('%s.%I', t.typnamespace::regnamespace, t.typname)
                           ELSE format_type(t.oid, (own.col).typmod) END,
                      format('OPTIONS (column_name %L)', (c.col).name),
                      CASE WHEN (flags -> 'import_collate')::bool AND (own.col).collation_oid <> 0
                           THEN 'COLLATE pg_catalog.' || to_regcollation(quote_ident(c.collation_name)) END,
                      CASE WHEN (flags -> 'import_not_null')::bool AND c.not_null THEN 'NOT NULL' END
                  ), ', ' ORDER BY c.number) FILTER (WHERE c.number IS NOT NULL), server, remote_schema)
    FROM muster._member_columns(server, remote_schema) c, LATERAL (SELECT coalesce(c.namesake, c.col)) own (col)
    LEFT JOIN pg_type t ON t.oid = (own.col).type_oid
    WHERE c.ordinary OR c.table_name = ANY (named)
    GROUP BY c.table_name ORDER BY c.table_name;

    kind := (SELECT m.kind FROM muster._member m WHERE m.name = server);
    IF NOT FOUND AND remote_schema NOT IN (SELECT fields[1] FROM muster._ask(server, muster._schemas_query(kind))) THEN
        RAISE fdw_schema_not_found USING MESSAGE = format('member "%s" has no schema "%s"', server, remote_schema);
    END IF;
END $$;
COMMENT ON FUNCTION muster._import_statements IS 'The statements that IMPORT FOREIGN SCHEMA runs.';
