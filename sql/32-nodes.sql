-- Nodes: other servers with muster, which share the work. Each is a foreign server, with its password in a user mapping.

CREATE FOREIGN DATA WRAPPER muster_node VALIDATOR muster._fdw_validator;
COMMENT ON FOREIGN DATA WRAPPER muster_node IS 'Each server of this wrapper is a node.';

CREATE VIEW muster._node AS
SELECT oid, name, owner, options, coalesce((options ->> 'enabled')::bool, true) AS enabled
FROM muster._server WHERE wrapper = 'muster_node';
COMMENT ON VIEW muster._node IS 'The foreign servers that are nodes. The hub is not among them.';

CREATE FUNCTION muster._require_node(name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._require('name', name);
    IF name = 'hub' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'node "hub" is this server, and cannot be changed or dropped';
    END IF;
    PERFORM muster._require_known('node', name);
END $$;
COMMENT ON FUNCTION muster._require_node IS 'Refuses all but a node that add_node() made.';

CREATE FUNCTION muster._split_node_uri(uri text, OUT address jsonb, OUT credentials jsonb)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    SELECT p.address, p.credentials INTO address, credentials FROM muster._split_uri(uri) p;
    IF address ? 'kind' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a node must be a PostgreSQL server',
            HINT = 'Its URI looks like postgres://user:password@host:5432/database.';
    END IF;
END $$;
COMMENT ON FUNCTION muster._split_node_uri IS 'The options that a URI gives a node, and those it gives a user mapping.';

CREATE FUNCTION muster.add_node(name text, uri text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    parts record;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_free_name('node', name);
    IF (SELECT count(*) FROM muster._node) >= 128 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'a hub can have at most 128 nodes';
    END IF;
    parts := muster._split_node_uri(uri);
    PERFORM muster._create_server(name, 'muster_node', parts.address, parts.credentials, current_user);
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.add_node IS 'Adds a server that has muster as a node, without connecting to it.';

CREATE FUNCTION muster.alter_node(name text, uri text DEFAULT NULL, enabled bool DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    node muster._node;
    parts record;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_node(name);
    SELECT * INTO node FROM muster._node n WHERE n.name = name;
    IF uri IS NOT NULL THEN
        parts := muster._split_node_uri(uri);
        node.options := parts.address;
        IF parts.credentials <> '{}' THEN
            PERFORM muster._set_user_mapping(name, muster._credentials_role(name), parts.credentials);
        END IF;
    END IF;
    PERFORM muster._set_server_options(
        name, node.options || jsonb_build_object('enabled', nullif(coalesce(enabled, node.enabled), true)::text));
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.alter_node IS 'Changes what is given and keeps the rest. A disabled node gets no work.';

CREATE FUNCTION muster.drop_node(name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change(), muster._require_node(name);
    PERFORM muster._drop_mirrors(NULL, NULL, name, true);
    PERFORM muster._drop_server(name, false);
END $$;
COMMENT ON FUNCTION muster.drop_node IS 'Drops a node with its mirrors. The members that it read are shared among the others.';

CREATE FUNCTION muster._node_problems() RETURNS TABLE (problem text, hint text)
AS 'MODULE_PATHNAME', 'node_problems_wrapper' LANGUAGE c;
COMMENT ON FUNCTION muster._node_problems IS 'Why each enabled node that can take no work cannot.';
REVOKE ALL ON FUNCTION muster._node_problems FROM PUBLIC;

-- What a hub calls on this server, when this server is a node. Both exchange COPY data with it, which is never logged.

CREATE FUNCTION muster._node_relay(version text) RETURNS void
AS 'MODULE_PATHNAME', 'node_relay_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._node_relay IS 'Carries rows between another server and this one''s coordinator.';

CREATE FUNCTION muster._node_work(version text) RETURNS void
AS 'MODULE_PATHNAME', 'node_work_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._node_work IS 'Runs this node''s share of a hub''s statement.';

REVOKE ALL ON FUNCTION muster._node_relay, muster._node_work FROM PUBLIC;

CREATE FUNCTION muster._set_node_rights(role name, granted bool) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    privilege text;
BEGIN
    PERFORM muster._require('role', role);
    IF NOT muster._is_superuser() THEN
        RAISE insufficient_privilege USING
            MESSAGE = 'permission denied to grant or revoke the use of this node', DETAIL = 'Only superusers may.';
    END IF;
    FOREACH privilege IN ARRAY ARRAY[
        'EXECUTE ON FUNCTION muster._node_relay, muster._node_work',
        'EXECUTE ON FUNCTION muster._put_segment, muster._list_segments, muster._keep_segments, muster._mirror_rows'
    ] LOOP
        EXECUTE format(CASE WHEN granted THEN 'GRANT %s TO %I' ELSE 'REVOKE %s FROM %I' END, privilege, role);
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._set_node_rights IS 'Grants or revokes all that a hub needs of a node.';

CREATE FUNCTION muster.grant_node(role name) RETURNS void
LANGUAGE sql BEGIN ATOMIC SELECT muster._set_node_rights(role, true); END;
COMMENT ON FUNCTION muster.grant_node IS 'Lets a hub that logs in as this role use this server as a node.';

CREATE FUNCTION muster.revoke_node(role name) RETURNS void
LANGUAGE sql BEGIN ATOMIC SELECT muster._set_node_rights(role, false); END;
COMMENT ON FUNCTION muster.revoke_node IS 'Undoes grant_node.';
