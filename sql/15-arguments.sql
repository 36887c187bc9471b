-- Checks of arguments that many calls share.

CREATE FUNCTION muster._require(argument text, value anyelement) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF value IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = format('argument "%s" must not be NULL', argument);
    END IF;
END $$;
COMMENT ON FUNCTION muster._require IS 'Refuses NULL.';

CREATE FUNCTION muster._require_valid_name(kind text, name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF coalesce(name, '') = '' THEN
        RAISE invalid_name USING MESSAGE = format('the name of a %s must not be NULL or empty', kind);
    ELSIF name::name::text <> name THEN
        RAISE name_too_long USING
            MESSAGE = format('"%s" is too long for the name of a %s', name, kind),
            DETAIL = format('A name has at most %s bytes.', current_setting('max_identifier_length'));
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_valid_name IS 'Refuses a name that PostgreSQL would refuse or shorten.';

CREATE FUNCTION muster._require_free_name(kind text, name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    holder text;
BEGIN
    PERFORM muster._require_valid_name(kind, name);
    holder := CASE
        WHEN EXISTS (SELECT FROM muster._member m WHERE m.name = name) THEN 'member'
        WHEN EXISTS (SELECT FROM muster._group g WHERE g.name = name) THEN 'group'
        WHEN kind = 'node' AND name = 'hub' OR kind <> 'group' AND EXISTS (SELECT FROM muster._node n WHERE n.name = name)
            THEN 'node'
        WHEN kind <> 'group' AND EXISTS (SELECT FROM muster._replica r WHERE r.name = name) THEN 'replica'
        WHEN kind <> 'group' AND EXISTS (SELECT FROM pg_foreign_server WHERE srvname = name) THEN 'foreign server'
        WHEN kind = 'group' AND EXISTS (SELECT FROM pg_namespace WHERE nspname = name) THEN 'schema'
    END;
    IF holder IS NOT NULL THEN
        RAISE duplicate_object USING
            MESSAGE = format('%s "%s" already exists', holder, name),
            HINT = CASE WHEN holder = kind
                THEN format('Choose another name, or change it with muster.alter_%s().', kind)
                        ELSE format('Choose another name for the %s.', kind) END;
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_free_name IS 'Refuses a name for a new member, group or node that is taken.';

CREATE FUNCTION muster._require_known(kind text, name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    IF name IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = format('the name of the %s must not be NULL', kind);
    END IF;
    IF kind IN ('member', 'member or group') AND EXISTS (SELECT FROM muster._member m WHERE m.name = name)
        OR kind IN ('group', 'member or group') AND EXISTS (SELECT FROM muster._group g WHERE g.name = name)
        OR kind = 'node' AND (name = 'hub' OR EXISTS (SELECT FROM muster._node n WHERE n.name = name))
        OR kind = 'global table' AND EXISTS (SELECT FROM muster._table t WHERE t.name = name)
    THEN
        RETURN;
    END IF;
    RAISE USING
        ERRCODE = CASE kind WHEN 'global table' THEN 'undefined_table' ELSE 'undefined_object' END,
        MESSAGE = format('%s "%s" does not exist', kind, name),
        HINT = format('Names are taken exactly, with no case folding. See %s.', CASE kind
            WHEN 'member' THEN 'muster.members'
            WHEN 'group' THEN 'muster.groups'
            WHEN 'node' THEN 'muster.nodes'
            WHEN 'global table' THEN 'muster.tables'
            ELSE 'muster.members and muster.groups' END);
END $$;
COMMENT ON FUNCTION muster._require_known IS 'Refuses an unknown member, group, member or group, node or global table.';

CREATE FUNCTION muster._require_column(table_name text, column_name text) RETURNS muster._column
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    col muster._column;
BEGIN
    PERFORM muster._require_known('global table', table_name), muster._require('column_name', column_name);
    SELECT * INTO col FROM unnest(muster._columns(table_name)) c WHERE c.name = column_name;
    IF NOT FOUND THEN
        RAISE undefined_column USING
            MESSAGE = format('global table "%s" has no column "%s"', table_name, column_name),
            HINT = 'See muster.tables, or add the column with muster.alter_table().';
    END IF;
    RETURN col;
END $$;
COMMENT ON FUNCTION muster._require_column IS 'A column of a global table, which must exist.';

CREATE FUNCTION muster._require_labels(labels jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF jsonb_typeof(labels) <> 'object' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('labels must be a JSON object, not a JSON %s', jsonb_typeof(labels)),
            HINT = 'For example: {"region": "eu"}.';
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_labels IS 'Refuses labels that are neither an object nor NULL.';

CREATE FUNCTION muster._require_pattern(pattern text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- LIKE itself would complain only when some name matches up to there.
    IF (length(pattern) - length(rtrim(pattern, chr(92)))) % 2 = 1 THEN
        RAISE invalid_escape_sequence USING
            MESSAGE = format('pattern "%s" ends with an escape character', pattern),
            HINT = 'Write two backslashes to match one.';
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_pattern IS 'Refuses a malformed LIKE pattern.';

CREATE FUNCTION muster._require_dropped(dropped bool, what text, listing text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT dropped THEN
        RAISE undefined_object USING MESSAGE = format('there is no %s', what), HINT = format('See %s.', listing);
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_dropped IS 'The error of a drop_ call that found nothing to drop.';

CREATE FUNCTION muster._members_of(target text) RETURNS text[]
LANGUAGE sql
RETURN CASE WHEN EXISTS (SELECT FROM muster._group WHERE name = target) THEN muster._group_members(target)
            ELSE ARRAY[target] END;
COMMENT ON FUNCTION muster._members_of IS 'The member of that name, or the members of the group of that name.';
