-- Global tables. A call that takes SQL for the hub is a thin function with no search path of its own, which hands the
-- caller's to the function that does the work.

CREATE FUNCTION muster._create_table(name text, columns text, path text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._begin_change(), muster._require_valid_name('global table', name),
            muster._require('columns', columns);
    IF EXISTS (SELECT FROM muster._table t WHERE t.name = name) THEN
        RAISE duplicate_table USING
            MESSAGE = format('global table "%s" already exists', name),
            HINT = 'Change it with muster.alter_table().';
    END IF;
    PERFORM muster._define_table(name, muster._parse_columns(name, columns, path));
END $$;
COMMENT ON FUNCTION muster._create_table IS 'create_table, given the caller''s search path.';

CREATE FUNCTION muster.create_table(name text, columns text) RETURNS void
LANGUAGE sql BEGIN ATOMIC SELECT muster._create_table(name, columns, current_setting('search_path')); END;
COMMENT ON FUNCTION muster.create_table IS 'Declares a global table, by a column list as in CREATE TABLE.';

CREATE FUNCTION muster._keeps_values(old_column muster._column, new_column muster._column) RETURNS bool
LANGUAGE sql STABLE
RETURN old_column.collation_oid = new_column.collation_oid AND (
    (old_column.type_oid, old_column.typmod) = (new_column.type_oid, new_column.typmod)
    OR old_column.type_oid = ANY ('{int2, int4, int8}'::regtype[])
        AND new_column.type_oid = ANY ('{int2, int4, int8, numeric}'::regtype[]) AND new_column.typmod = -1
    OR ARRAY[old_column.type_oid, new_column.type_oid] <@ '{text, varchar}'::regtype[]::oid[]
        AND (new_column.typmod = -1 OR old_column.typmod BETWEEN 0 AND new_column.typmod));
COMMENT ON FUNCTION muster._keeps_values IS 'Whether values compare the same after a change of type.';

-- Rounding or another collation can make a true promise false, and a false promise gives wrong answers.
CREATE FUNCTION muster._carry_promises(table_name text, columns muster._column[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    lost text[] := ARRAY(SELECT o.name FROM unnest(muster._columns(table_name)) o WHERE NOT EXISTS (
        SELECT FROM unnest(columns) c WHERE c.old_name = o.name AND muster._keeps_values(o, c)));
    reworded jsonb;
BEGIN
    IF (lost <> '{}' OR EXISTS (SELECT FROM unnest(columns) c WHERE c.old_name <> c.name))
        AND EXISTS (SELECT FROM muster._bound b WHERE b.table_name = table_name)
    THEN
        reworded := muster._reword_bounds(table_name, columns, lost);
        DELETE FROM muster._bound b WHERE b.table_name = table_name AND NOT reworded ? b.predicate;
        IF FOUND THEN
            RAISE WARNING 'dropping the bounds of global table "%" that use a changed column', table_name
            USING HINT = 'If they still hold, call muster.set_bounds() again.';
        END IF;
        UPDATE muster._bound b SET predicate = reworded ->> b.predicate WHERE b.table_name = table_name;
    END IF;
    DELETE FROM muster._colocation l WHERE l.table_name = table_name AND l.column_name = ANY (lost);
    IF FOUND THEN
        RAISE WARNING 'dropping the colocation of a changed column of global table "%"', table_name
        USING HINT = 'If it still holds, call muster.colocate() again.';
    END IF;
END $$;
COMMENT ON FUNCTION muster._carry_promises IS
    'Keeps the promises that will still hold for new columns; drops the rest.';

-- DROP TYPE … CASCADE takes a column away unnoticed, and the next column of its name must not inherit its promises.
CREATE FUNCTION muster._drop_stray_promises(table_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    definition oid := (SELECT oid FROM pg_class WHERE relname = table_name AND relnamespace = 'muster_tables'::regnamespace);
    predicate text;
BEGIN
    DELETE FROM muster._colocation l WHERE l.table_name = table_name
      AND l.column_name NOT IN (SELECT c.name FROM unnest(muster._columns(table_name)) c);
    FOR predicate IN SELECT DISTINCT b.predicate FROM muster._bound b WHERE b.table_name = table_name LOOP
        BEGIN
            PERFORM muster._parse_condition(predicate, definition);
        EXCEPTION WHEN undefined_column OR undefined_object OR undefined_function THEN
            DELETE FROM muster._bound b WHERE (b.table_name, b.predicate) = (table_name, predicate);
            RAISE WARNING 'dropping the bound % of global table "%", which is no longer valid', predicate, table_name
            USING DETAIL = SQLERRM || '.';
        END;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._drop_stray_promises IS 'Drops the promises that name what is gone.';

CREATE FUNCTION muster._alter_table(name text, action text, path text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    parsed record;
    old_columns muster._column[];
    kept text[];
    col muster._column;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('global table', name), muster._require('action', action);
    old_columns := muster._columns(name);
    parsed := muster._parse_action(name, action, path);
    PERFORM muster._drop_stray_promises(name);
    PERFORM muster._carry_promises(name, parsed.columns);
    PERFORM muster._reshape_table(name, parsed.columns);

    kept := ARRAY(SELECT c.old_name FROM unnest(parsed.columns) c WHERE c.old_name IS NOT NULL);
    DELETE FROM muster._column_mapping WHERE table_name = name AND column_name <> ALL (kept);
    DELETE FROM muster._default WHERE table_name = name AND column_name <> ALL (kept);
    FOR col IN SELECT * FROM unnest(parsed.columns) c WHERE c.old_name IS NOT NULL AND c <> ALL (old_columns) LOOP
        UPDATE muster._column_mapping SET column_name = col.name WHERE table_name = name AND column_name = col.old_name;
        UPDATE muster._colocation SET column_name = col.name WHERE table_name = name AND column_name = col.old_name;
        UPDATE muster._default
        SET column_name = col.name, expression = muster._parse_default(name, col, expression, 'pg_catalog, pg_temp')
        WHERE table_name = name AND column_name = col.old_name;
    END LOOP;
    INSERT INTO muster._default SELECT name, key, value FROM jsonb_each_text(parsed.defaults);
EXCEPTION WHEN dependent_objects_still_exist THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    -- PostgreSQL's own hint is CASCADE, which reaches only the draft.
    RAISE dependent_objects_still_exist USING MESSAGE = SQLERRM, DETAIL = detail,
        HINT = CASE WHEN hint LIKE '%CASCADE%' THEN 'Change or drop those objects first.' ELSE hint END;
END $$;
COMMENT ON FUNCTION muster._alter_table IS 'alter_table, given the caller''s search path.';

CREATE FUNCTION muster.alter_table(name text, action text) RETURNS void
LANGUAGE sql BEGIN ATOMIC SELECT muster._alter_table(name, action, current_setting('search_path')); END;
COMMENT ON FUNCTION muster.alter_table IS
    'Adds, drops, renames or retypes a column as ALTER TABLE does, in every group.';

CREATE FUNCTION muster.drop_table(name text, cascade bool DEFAULT false) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    detail text;
BEGIN
    PERFORM muster._begin_change();
    PERFORM muster._remove_table(name, cascade);
    PERFORM muster._drop_mirrors(name, NULL, NULL, false);
    DELETE FROM muster._mapping WHERE table_name = name;
    DELETE FROM muster._column_mapping WHERE table_name = name;
    DELETE FROM muster._default WHERE table_name = name;
    DELETE FROM muster._bound WHERE table_name = name;
    DELETE FROM muster._colocation WHERE table_name = name;
EXCEPTION WHEN dependent_objects_still_exist THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RAISE dependent_objects_still_exist USING
        MESSAGE = format('cannot drop global table "%s" because other objects depend on it', name),
        DETAIL = detail, HINT = 'Pass cascade => true to drop them too.';
END $$;
COMMENT ON FUNCTION muster.drop_table IS 'Drops a global table from every group, with its mappings and promises.';
