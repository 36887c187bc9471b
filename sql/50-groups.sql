-- Groups: a rule that chooses members, and a schema that shows their tables.

CREATE FUNCTION muster._require_group_rule(members text[], names text, labels jsonb) RETURNS void
LANGUAGE sql BEGIN ATOMIC
    SELECT muster._require_known('member', member) FROM unnest(members) member;
    SELECT muster._require_pattern(names);
    SELECT muster._require_labels(labels);
END;
COMMENT ON FUNCTION muster._require_group_rule IS 'Refuses unknown members, a malformed pattern and malformed labels.';

CREATE FUNCTION muster.create_group(
    name text, members text[] DEFAULT NULL, names text DEFAULT NULL, labels jsonb DEFAULT NULL,
    security_invoker bool DEFAULT false
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change(), muster._require_free_name('group', name),
            muster._require_group_rule(members, names, labels), muster._require('security_invoker', security_invoker);
    EXECUTE format('CREATE SCHEMA %I', name);
    EXECUTE format('COMMENT ON SCHEMA %I IS %L', name, 'A group of muster; see muster.groups.');
    INSERT INTO muster._group VALUES (name, members, names, labels, security_invoker);
    PERFORM muster._fill_groups(name, NULL);
END $$;
COMMENT ON FUNCTION muster.create_group IS 'Creates a schema that shows every global table over the chosen members.';

CREATE FUNCTION muster.alter_group(
    name text, members text[] DEFAULT NULL, names text DEFAULT NULL, labels jsonb DEFAULT NULL,
    security_invoker bool DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._begin_change(), muster._require_known('group', name),
            muster._require_group_rule(members, names, labels);
    IF num_nonnulls(members, names, labels) > 0 THEN
        UPDATE muster._group g SET members = members, names = names, labels = labels WHERE g.name = name;
    END IF;
    IF security_invoker IS NOT NULL THEN
        UPDATE muster._group g SET security_invoker = security_invoker WHERE g.name = name;
    END IF;
END $$;
COMMENT ON FUNCTION muster.alter_group IS 'Changes a group. Any of members, names and labels replaces its whole rule.';

CREATE FUNCTION muster.drop_group(name text, cascade bool DEFAULT false) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    behaviour text := CASE WHEN cascade THEN 'CASCADE' END;
    relations text;
    detail text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('group', name);
    DELETE FROM muster._group g WHERE g.name = name;
    PERFORM muster._forget_target(name);
    SELECT string_agg(t.relation::text, ', ') INTO relations FROM muster._group_table t WHERE t.group_name = name;
    IF relations IS NOT NULL THEN
        EXECUTE format('DROP FOREIGN TABLE %s %s', relations, behaviour);
    END IF;
    -- After a plain DROP SCHEMA, one of that name may be somebody's own.
    IF relations IS NOT NULL OR obj_description(to_regnamespace(quote_ident(name)), 'pg_namespace') LIKE '%muster.groups%'
    THEN
        EXECUTE format('DROP SCHEMA IF EXISTS %I %s', name, behaviour);
    END IF;
EXCEPTION WHEN dependent_objects_still_exist THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RAISE dependent_objects_still_exist USING
        MESSAGE = format('cannot drop group "%s" because other objects depend on it', name),
        DETAIL = detail, HINT = 'Pass cascade => true to drop them too.';
END $$;
COMMENT ON FUNCTION muster.drop_group IS 'Drops a group with its schema, mappings and bounds. Its members stay.';
