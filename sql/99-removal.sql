-- DROP EXTENSION takes along what PostgreSQL does not know to be muster's.

CREATE FUNCTION muster._prepare_drop(cascade bool) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
#variable_conflict use_variable
DECLARE
    group_name text;
    relations text;
BEGIN
    -- PostgreSQL is about to refuse anyone else.
    IF NOT muster._is_superuser() THEN
        RETURN;
    END IF;
    PERFORM muster._drop_mirrors(NULL, NULL, NULL, true) WHERE cascade;
    -- pg_restore --clean gives no CASCADE, and goes on to drop the schemas itself.
    FOR group_name IN SELECT name FROM muster._group WHERE cascade LOOP
        SELECT string_agg(t.relation::text, ', ') INTO relations FROM muster._group_table t
        WHERE t.relation IN (SELECT oid FROM pg_class WHERE relnamespace = to_regnamespace(quote_ident(group_name)));
        BEGIN
            IF relations IS NOT NULL THEN
                EXECUTE format('DROP FOREIGN TABLE %s CASCADE', relations);
            END IF;
            EXECUTE format('DROP SCHEMA IF EXISTS %I', group_name);
        EXCEPTION WHEN dependent_objects_still_exist THEN
            -- The schema holds something of a user's own, and stays.
            NULL;
        END;
    END LOOP;
    IF cascade OR NOT EXISTS (SELECT FROM muster._member) THEN
        PERFORM muster._drop_mirrors(NULL, NULL, NULL, true);
        PERFORM muster._forget_member(NULL);
    END IF;
END $$;
COMMENT ON FUNCTION muster._prepare_drop IS 'Drops mirrors and groups'' schemas, and closes the connections to members.';

CREATE FUNCTION muster._before_drop() RETURNS event_trigger
AS 'MODULE_PATHNAME', 'before_drop_wrapper' LANGUAGE c;
COMMENT ON FUNCTION muster._before_drop IS 'Calls _prepare_drop if the statement drops muster.';

CREATE EVENT TRIGGER muster_before_drop ON ddl_command_start WHEN TAG IN ('DROP EXTENSION')
EXECUTE FUNCTION muster._before_drop();
COMMENT ON EVENT TRIGGER muster_before_drop IS 'Sees to it that DROP EXTENSION muster leaves nothing behind.';
