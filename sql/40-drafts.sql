-- Reading users' column lists and expressions. PostgreSQL parses them, on a draft of the table, in a subtransaction
-- that is then undone by the error MU000: nothing is left behind, not even a lock, and constraints go no further.

CREATE FUNCTION muster._execute_users_sql(statement text, command text, path text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    probe refcursor;
BEGIN
    -- EXECUTE would run a second statement hidden in the user's text. OPEN runs nothing, and its refusal names the
    -- command only if there is exactly one.
    BEGIN
        OPEN probe FOR EXECUTE statement;
    EXCEPTION WHEN invalid_cursor_definition THEN
        IF strpos(SQLERRM, command) = 0 THEN
            RAISE syntax_error USING MESSAGE = 'a column list, action or expression cannot hold a second statement';
        END IF;
    END;
    PERFORM set_config('search_path', path, true);
    EXECUTE statement;
END $$;
COMMENT ON FUNCTION muster._execute_users_sql IS 'Runs one statement in the caller''s search path.';

CREATE FUNCTION muster._create_draft(table_name text, columns text, path text DEFAULT 'pg_catalog, pg_temp')
RETURNS regclass LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    draft text := format('muster_draft.%I', table_name);
BEGIN
    CREATE SCHEMA muster_draft;
    -- The line break ends a trailing comment.
    PERFORM muster._execute_users_sql(format(E'CREATE TABLE %s (%s\n)', draft, columns), 'CREATE TABLE', path);
    RETURN draft;
END $$;
COMMENT ON FUNCTION muster._create_draft IS 'Creates an empty table, which the caller must undo.';

CREATE FUNCTION muster._draft_columns(draft regclass, old_columns muster._column[]) RETURNS muster._column[]
LANGUAGE sql
RETURN ARRAY(SELECT (attname, atttypid, atttypmod, attcollation, (old_columns[attnum]).name)::muster._column
             FROM pg_attribute WHERE attrelid = draft AND attnum > 0 AND NOT attisdropped ORDER BY attnum);
COMMENT ON FUNCTION muster._draft_columns IS 'The columns of a draft, each with the name that it was created with.';

CREATE FUNCTION muster._deparse(expression pg_node_tree, relation oid) RETURNS text
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp SET datestyle = ISO SET intervalstyle = postgres SET extra_float_digits = 3
SET standard_conforming_strings = on
-- Only E'' reads a backslash alike under either standard_conforming_strings.
RETURN (SELECT string_agg(CASE WHEN starts_with(token[1], '''') THEN quote_literal(replace(token[2], '''''', ''''))
                               ELSE token[1] END, '' ORDER BY place)
        FROM regexp_matches(pg_get_expr(expression, relation), $$("[^"]*"|'((?:[^']|'')*)'|[^"']+)$$, 'g')
             WITH ORDINALITY t (token, place));
COMMENT ON FUNCTION muster._deparse IS 'An expression as SQL that means the same in every session.';

CREATE FUNCTION muster._parse_columns(table_name text, columns text, path text) RETURNS muster._column[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    parsed muster._column[];
BEGIN
    parsed := muster._draft_columns(muster._create_draft(table_name, columns, path), '{}');
    RAISE SQLSTATE 'MU000';
EXCEPTION WHEN SQLSTATE 'MU000' THEN
    RETURN parsed;
END $$;
COMMENT ON FUNCTION muster._parse_columns IS 'The columns of a list as in CREATE TABLE.';

CREATE FUNCTION muster._parse_action(table_name text, action text, path text,
                                     OUT columns muster._column[], OUT defaults jsonb)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    old_columns muster._column[] := muster._columns(table_name);
    draft regclass;
    draft_name text;
    added record;
BEGIN
    draft := muster._create_draft(table_name, muster._columns_sql(old_columns));
    draft_name := draft;
    PERFORM muster._execute_users_sql(format('ALTER TABLE %s %s', draft, action), 'ALTER TABLE', path);
    columns := muster._draft_columns(draft, old_columns);
    -- Only ADD IF NOT EXISTS, DROP IF EXISTS and a change to the same type may rightly do nothing.
    IF draft::text <> draft_name OR columns = old_columns AND action !~* '[[:<:]](exists|type)[[:>:]]' THEN
        RAISE feature_not_supported USING
            MESSAGE = format('the action changes no column of global table "%s"', table_name),
            DETAIL = 'A global table has only the names, types and collations of its columns.',
            HINT = 'ADD, DROP or RENAME a column, or change its TYPE. For a default, call muster.set_default().';
    END IF;
    -- atthasmissing marks an added column whose default is not volatile. Any rewrite clears it, as do a domain's
    -- constraints and a null, so each default is tried again on a plain column of its own.
    FOR added IN
        SELECT attname, muster._deparse(adbin, adrelid) AS expression
        FROM pg_attribute JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
        WHERE attrelid = draft AND attgenerated = ''
          AND attname IN (SELECT c.name FROM unnest(columns) c WHERE c.old_name IS NULL)
    LOOP
        CONTINUE WHEN added.expression ~ '^NULL(::|$)';
        EXECUTE format('ALTER TABLE %s ADD _muster_trial bool DEFAULT ((%s) IS NULL)', draft, added.expression);
        IF (SELECT atthasmissing FROM pg_attribute WHERE attrelid = draft AND attname = '_muster_trial') THEN
            defaults := coalesce(defaults, '{}') || jsonb_build_object(added.attname, added.expression);
        END IF;
        EXECUTE format('ALTER TABLE %s DROP _muster_trial', draft);
    END LOOP;
    RAISE SQLSTATE 'MU000';
EXCEPTION WHEN SQLSTATE 'MU000' THEN
    RETURN;
END $$;
COMMENT ON FUNCTION muster._parse_action IS 'A global table''s columns after an action as in ALTER TABLE.';

CREATE FUNCTION muster._parse_default(table_name text, col muster._column, expression text, path text) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    draft regclass;
    parsed text;
BEGIN
    draft := muster._create_draft(table_name, muster._columns_sql(ARRAY[col]));
    PERFORM muster._execute_users_sql(
        format(E'ALTER TABLE %s ALTER %I SET DEFAULT (%s\n)', draft, col.name, expression), 'ALTER TABLE', path);
    -- A value that does not fit should fail now, not in some later query.
    EXECUTE format('INSERT INTO %s DEFAULT VALUES', draft);
    SELECT muster._deparse(adbin, adrelid) INTO parsed FROM pg_attrdef WHERE adrelid = draft;
    RAISE SQLSTATE 'MU000';
EXCEPTION WHEN SQLSTATE 'MU000' THEN
    RETURN coalesce(parsed, 'NULL::' || format_type(col.type_oid, col.typmod));
END $$;
COMMENT ON FUNCTION muster._parse_default IS 'The qualified form of a column''s default.';

CREATE FUNCTION muster._parse_predicate(table_name text, predicate text, path text) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    draft regclass;
    tree pg_node_tree;
    parsed text;
BEGIN
    draft := muster._create_draft(table_name, muster._columns_sql(muster._columns(table_name)));
    -- An index has the same demands on its predicate as pruning has.
    PERFORM muster._execute_users_sql(
        format(E'CREATE INDEX ON %s ((1)) WHERE (%s\n)', draft, predicate), 'CREATE INDEX', path);
    SELECT indpred INTO tree FROM pg_index WHERE indrelid = draft;
    IF strpos(tree::text, ':varattno 0 ') > 0 THEN
        RAISE invalid_object_definition;
    END IF;
    parsed := muster._deparse(tree, draft);
    RAISE SQLSTATE 'MU000';
EXCEPTION
    WHEN SQLSTATE 'MU000' THEN
        RETURN coalesce(parsed, 'true');
    WHEN invalid_object_definition OR feature_not_supported OR grouping_error OR windowing_error THEN
        RAISE invalid_object_definition USING
            MESSAGE = format('bounds of global table "%s" must be an immutable condition on its columns', table_name),
            DETAIL = 'They cannot depend on the time, on a setting such as the time zone, or on other rows.',
            HINT = 'Compare columns with constants of their own types.';
END $$;
COMMENT ON FUNCTION muster._parse_predicate IS 'The qualified form of a condition on a global table''s columns.';

CREATE FUNCTION muster._reword_bounds(table_name text, columns muster._column[], lost text[]) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET array_nulls = on AS $$
#variable_conflict use_variable
DECLARE
    predicates text[] := ARRAY(SELECT DISTINCT b.predicate FROM muster._bound b WHERE b.table_name = table_name);
    draft regclass;
    change text;
    reworded jsonb;
BEGIN
    draft := muster._create_draft(table_name, muster._columns_sql(muster._columns(table_name)) || (
        SELECT string_agg(format(', CONSTRAINT "%s" CHECK (%s)', number, predicate), '')
        FROM unnest(predicates) WITH ORDINALITY p (predicate, number)));
    FOR change IN
        SELECT format('DROP %I', l) FROM unnest(lost) l
        UNION ALL
        SELECT format('RENAME %I TO %I', c.old_name, c.name) FROM unnest(columns) c WHERE c.old_name <> c.name
    LOOP
        EXECUTE format('ALTER TABLE %s %s', draft, change);
    END LOOP;
    SELECT jsonb_object_agg(predicates[conname::text::int], muster._deparse(conbin, conrelid)) INTO reworded
    FROM pg_constraint WHERE conrelid = draft;
    RAISE SQLSTATE 'MU000';
EXCEPTION WHEN SQLSTATE 'MU000' THEN
    RETURN coalesce(reworded, '{}');
END $$;
COMMENT ON FUNCTION muster._reword_bounds IS 'Each bound that uses no lost column, with its wording for new names.';
