-- Members: foreign servers, with every credential in a user mapping.

CREATE FUNCTION muster._split_uri(uri text, OUT address jsonb, OUT credentials jsonb)
LANGUAGE sql BEGIN ATOMIC
    SELECT muster._require('uri', uri);
    SELECT coalesce(jsonb_object_agg(option, value) FILTER (WHERE NOT credential), '{}'),
           coalesce(jsonb_object_agg(option, value) FILTER (WHERE credential), '{}')
    FROM muster._parse_uri(uri);
END;
COMMENT ON FUNCTION muster._split_uri IS 'The options that a URI gives a server, and those it gives a user mapping.';

CREATE FUNCTION muster._options_clause(new_options jsonb, old_options jsonb DEFAULT '{}') RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT coalesce('OPTIONS (' || string_agg(CASE
                   WHEN n.value IS NULL THEN format('DROP %I', key)
                   WHEN o.value IS NOT NULL THEN format('SET %I %L', key, n.value)
                   ELSE format('%I %L', key, n.value) END, ', ' ORDER BY key) || ')', '')
        FROM jsonb_each_text(new_options) n FULL JOIN jsonb_each_text(old_options) o USING (key)
        WHERE n.value IS DISTINCT FROM o.value);
COMMENT ON FUNCTION muster._options_clause IS 'The OPTIONS clause that makes new options of old ones; empty if equal.';

CREATE FUNCTION muster._set_server_options(server text, options jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    clause text := muster._options_clause(options, (SELECT s.options FROM muster._server s WHERE s.name = server));
BEGIN
    IF clause <> '' THEN
        EXECUTE format('ALTER SERVER %I %s', server, clause);
    END IF;
END $$;
COMMENT ON FUNCTION muster._set_server_options IS 'Replaces the options of a server.';

CREATE FUNCTION muster._credentials(server text, role name) RETURNS jsonb
LANGUAGE sql STABLE
RETURN (SELECT muster._options(umoptions) FROM pg_user_mappings
        WHERE srvname = server AND umoptions IS NOT NULL
          AND umuser = CASE role WHEN 'public' THEN 0 ELSE (SELECT oid FROM pg_roles WHERE rolname = role) END);
COMMENT ON FUNCTION muster._credentials IS 'The options of a user mapping, if it has any and the caller may see them.';

CREATE FUNCTION muster._set_user_mapping(server text, role name, credentials jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
DECLARE
    old_credentials jsonb := muster._credentials(server, role);
    clause text := muster._options_clause(credentials, coalesce(old_credentials, '{}'));
BEGIN
    IF old_credentials IS NULL THEN
        -- A server's owner may replace another role's mapping, but not see it.
        EXECUTE format('DROP USER MAPPING IF EXISTS FOR %I SERVER %I', role, server);
        EXECUTE format('CREATE USER MAPPING FOR %I SERVER %I %s', role, server, clause);
    ELSIF clause <> '' THEN
        EXECUTE format('ALTER USER MAPPING FOR %I SERVER %I %s', role, server, clause);
    END IF;
END $$;
COMMENT ON FUNCTION muster._set_user_mapping IS 'Creates a user mapping, or replaces its options.';

-- Readers fall back on the owner's mapping, so another superuser who rotates a password means that one.
CREATE FUNCTION muster._credentials_role(server text) RETURNS name
LANGUAGE sql STABLE
RETURN (SELECT CASE WHEN muster._credentials(server, current_user) IS NULL AND pg_has_role(owner, 'USAGE')
                    THEN pg_get_userbyid(owner) ELSE current_user END
        FROM muster._server WHERE name = server);
COMMENT ON FUNCTION muster._credentials_role IS 'Whose user mapping a call changes when it names no role.';

CREATE FUNCTION muster._require_room_for(new_members int) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    most bigint := current_setting('muster.max_members');
BEGIN
    -- Counting for every new member would be quadratic. A server's row takes more than 100 bytes.
    IF new_members > 0 AND pg_relation_size('pg_foreign_server') / 100 + new_members > most THEN
        IF (SELECT count(*) FROM muster._member) + new_members > most THEN
            RAISE configuration_limit_exceeded USING
                MESSAGE = format('a hub can have at most %s members', most),
                HINT = 'A superuser can raise muster.max_members.';
        END IF;
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_room_for IS 'Refuses new members that would exceed muster.max_members.';

CREATE FUNCTION muster._server_sql(name text, wrapper text, options jsonb, credentials jsonb, owner name)
RETURNS text LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN concat(
        format('CREATE SERVER %I FOREIGN DATA WRAPPER %I %s;', name, wrapper, muster._options_clause(options)),
        CASE WHEN owner <> current_user THEN format('ALTER SERVER %I OWNER TO %I;', name, owner) END,
        format('CREATE USER MAPPING FOR %I SERVER %I %s;', owner, name, muster._options_clause(credentials)));
END $$;
COMMENT ON FUNCTION muster._server_sql IS 'The statements that create a server and its owner''s user mapping.';

CREATE FUNCTION muster._create_server(name text, wrapper text, options jsonb, credentials jsonb, owner name)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE muster._server_sql(name, wrapper, options, credentials, owner);
END $$;
COMMENT ON FUNCTION muster._create_server IS 'Creates a server and its owner''s user mapping.';

CREATE FUNCTION muster._drop_server(name text, cascade bool) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    role name;
BEGIN
    -- User mappings have no index by server, but their dependencies have.
    FOR role IN SELECT usename FROM pg_user_mappings WHERE umid = ANY (ARRAY(
        SELECT objid FROM pg_depend WHERE classid = 'pg_user_mapping'::regclass AND refclassid = 'pg_foreign_server'::regclass
          AND refobjid = (SELECT oid FROM pg_foreign_server WHERE srvname = name)))
    LOOP
        EXECUTE format('DROP USER MAPPING FOR %I SERVER %I', role, name);
    END LOOP;
    EXECUTE format('DROP SERVER %I %s', name, CASE WHEN cascade THEN 'CASCADE' END);
END $$;
COMMENT ON FUNCTION muster._drop_server IS 'Drops a server and its user mappings.';

CREATE FUNCTION muster._forget_target(name text) RETURNS void
LANGUAGE sql BEGIN ATOMIC
    DELETE FROM muster._mapping WHERE target = name;
    DELETE FROM muster._column_mapping WHERE target = name;
    DELETE FROM muster._bound WHERE target = name;
    DELETE FROM muster._discovered WHERE member = name;
    UPDATE muster._group g SET members = array_remove(g.members, _forget_target.name)
    WHERE _forget_target.name = ANY (g.members);
END;
COMMENT ON FUNCTION muster._forget_target IS 'Deletes what was said about a member or group.';

CREATE FUNCTION muster.add_member(
    name text, uri text, labels jsonb DEFAULT '{}', schema_name text DEFAULT NULL, node text DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    parts record;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_free_name('member', name), muster._require_labels(labels);
    parts := muster._split_uri(uri);
    PERFORM muster._require_room_for(1);
    PERFORM muster._create_server(name, 'muster', parts.address || jsonb_build_object(
        'labels', nullif(labels, '{}')::text, 'schema_name', nullif(schema_name, ''), 'node', nullif(node, '')
    ), parts.credentials, current_user);
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.add_member IS 'Adds a member, without connecting to it.';

CREATE FUNCTION muster.alter_member(
    name text, uri text DEFAULT NULL, labels jsonb DEFAULT NULL, enabled bool DEFAULT NULL,
    schema_name text DEFAULT NULL, node text DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    options jsonb;
    parts record;
    replicas text[] := ARRAY(SELECT r.name FROM muster.replicas r WHERE r.member = name AND r.enabled);
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('member', name), muster._require_labels(labels);
    options := (SELECT m.options FROM muster._member m WHERE m.name = name);
    IF uri IS NOT NULL THEN
        parts := muster._split_uri(uri);
        options := parts.address || (
            SELECT coalesce(jsonb_object_agg(key, value), '{}') FROM jsonb_each(options)
            WHERE NOT parts.address ? key AND key IN
                ('schema_name', 'labels', 'node', 'enabled', 'connect_timeout', 'member_timeout', 'zero_dates'));
        IF parts.credentials <> '{}' THEN
            PERFORM muster._set_user_mapping(name, muster._credentials_role(name), parts.credentials);
        END IF;
    END IF;
    options := options || (
        SELECT coalesce(jsonb_object_agg(key, nullif(value, unset)), '{}')
        FROM (VALUES ('labels', labels::text, '{}'), ('enabled', enabled::text, 'true'),
                     ('schema_name', schema_name, ''), ('node', node, '')) given (key, value, unset)
        WHERE value IS NOT NULL);
    PERFORM muster._warn_of_trackers(name, options);
    PERFORM muster._set_server_options(name, options);
    IF EXISTS (SELECT FROM muster._replica r WHERE r.name = ANY (replicas) AND NOT r.enabled) THEN
        RAISE WARNING 'member "%" has moved, so its replicas are disabled: %', name, array_to_string(replicas, ', ')
        USING HINT = 'If they are still its standbys, enable them with muster.alter_replica().';
    END IF;
    IF enabled IS NOT NULL THEN
        UPDATE muster._discovered SET gone = false WHERE member = name AND gone;
    END IF;
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.alter_member IS
    'Changes what is given and keeps the rest. A disabled member is in no group.';

CREATE FUNCTION muster.drop_member(name text, cascade bool DEFAULT false) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    detail text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('member', name);
    PERFORM muster._drop_mirrors(NULL, name, NULL, true);
    PERFORM muster._drop_server(name, cascade), muster._forget_target(name), muster._forget_member(name);
    PERFORM muster._drop_server(r.name, false) FROM muster._replica r WHERE r.member = name;
EXCEPTION WHEN dependent_objects_still_exist THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RAISE dependent_objects_still_exist USING
        MESSAGE = format('cannot drop member "%s" because other objects depend on it', name),
        DETAIL = detail, HINT = 'Pass cascade => true to drop them too.';
END $$;
COMMENT ON FUNCTION muster.drop_member IS 'Drops a member with its mappings and bounds. Groups, views and grants stay.';

CREATE FUNCTION muster.set_credentials(member text, username text, password text, role name DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    members text[];
    server text;
    holder name;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('member or group', member),
            muster._require('username', username);
    members := muster._members_of(member);
    FOR server IN
        SELECT m.name FROM unnest(members) n JOIN muster._member m ON m.name = n WHERE m.kind <> 'local'
        UNION ALL
        -- When all that a discovery found gets a new password, the next rediscover() needs it too.
        SELECT d.discovery
        FROM muster._discovered d JOIN muster._member m ON m.name = d.member AND m.enabled
        JOIN muster._server s ON s.name = d.discovery AND pg_has_role(s.owner, 'USAGE')
        WHERE role IS NULL OR role = pg_get_userbyid(s.owner)
        GROUP BY d.discovery HAVING bool_and(d.member IN (SELECT unnest(members)))
    LOOP
        holder := coalesce(role, muster._credentials_role(server));
        PERFORM muster._set_user_mapping(server, holder, coalesce(muster._credentials(server, holder), '{}')
                                         || jsonb_build_object('user', username, 'password', password));
    END LOOP;
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.set_credentials IS 'Sets how a role logs in to a member, or to each member of a group.';

CREATE FUNCTION muster.drop_credentials(member text, role name DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    mapping record;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('member or group', member);
    FOR mapping IN
        SELECT u.usename, u.srvname FROM unnest(muster._members_of(member)) n JOIN pg_user_mappings u ON u.srvname = n
        WHERE u.usename = coalesce(role, muster._credentials_role(n))
    LOOP
        EXECUTE format('DROP USER MAPPING FOR %I SERVER %I', mapping.usename, mapping.srvname);
    END LOOP;
    PERFORM muster._require_dropped(
        FOUND, format('user mapping of "%s" for "%s"', coalesce(role, current_user), member), 'pg_user_mappings');
END $$;
COMMENT ON FUNCTION muster.drop_credentials IS 'Drops a role''s user mapping for a member, or for each of a group.';

CREATE FUNCTION muster.disconnect(member text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._require_setup_rights();
    IF member IS NULL THEN
        PERFORM muster._disconnect(NULL);
    ELSE
        PERFORM muster._require_known('member or group', member);
        PERFORM muster._disconnect(coalesce(muster._members_of(member), '{}'));
    END IF;
END $$;
COMMENT ON FUNCTION muster.disconnect IS 'Closes the idle connections to a member, to a group''s members, or to all.';
