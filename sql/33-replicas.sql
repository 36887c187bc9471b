-- Replicas: standbys that are read in a member's place. Each is a foreign server that belongs to the member's owner.

CREATE FOREIGN DATA WRAPPER muster_replica VALIDATOR muster._fdw_validator;
COMMENT ON FOREIGN DATA WRAPPER muster_replica IS 'Each server of this wrapper is a standby of a member.';

CREATE FUNCTION muster._address(member text) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT format('%s|%s|%s|%s|%s', options ->> 'host', options ->> 'hostaddr', options ->> 'port',
                      options ->> 'dbname', options ->> 'service')
        FROM pg_foreign_server, LATERAL muster._options(srvoptions) o (options) WHERE srvname = member);
COMMENT ON FUNCTION muster._address IS 'The options that decide which database a member is.';

CREATE VIEW muster._replica AS
SELECT name, owner, options, options ->> 'member' AS member,
       coalesce((options ->> 'enabled')::bool, true)
           AND (options ->> 'member_address' = muster._address(options ->> 'member')) IS TRUE AS enabled
FROM muster._server
-- By the wrapper's dependents, so that the options of all members are not parsed for each that is dropped.
WHERE oid = ANY (ARRAY(
    SELECT objid FROM pg_depend WHERE classid = 'pg_foreign_server'::regclass AND refclassid = 'pg_foreign_data_wrapper'::regclass
      AND refobjid = (SELECT oid FROM pg_foreign_data_wrapper WHERE fdwname = 'muster_replica')));
COMMENT ON VIEW muster._replica IS 'The foreign servers that are replicas. One whose member has moved is not enabled.';

CREATE VIEW muster.replicas AS
SELECT member, name::text, coalesce(options ->> 'host', options ->> 'hostaddr') AS host, options ->> 'port' AS port,
       options ->> 'dbname' AS database, justify_hours(coalesce(options ->> 'max_lag', '10s')::interval) AS max_lag,
       enabled
FROM muster._replica;
COMMENT ON VIEW muster.replicas IS 'The standbys that may be read when their members are down or busy.';
GRANT SELECT ON muster.replicas TO PUBLIC;

CREATE FUNCTION muster._replicas_of(member text, name text) RETURNS name[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    names name[] := ARRAY(SELECT r.name FROM muster._replica r
                          WHERE r.member = member AND (r.name = name OR name IS NULL) ORDER BY 1);
BEGIN
    PERFORM muster._require('member', member);
    IF names = '{}' THEN
        PERFORM muster._require_known('member', member), muster._require_dropped(
            false, format('replica %sof member "%s"', '"' || name || '" ', member), 'muster.replicas');
    END IF;
    RETURN names;
END $$;
COMMENT ON FUNCTION muster._replicas_of IS 'The member''s replica of that name, or all of them; at least one.';

CREATE FUNCTION muster._lag_option(max_lag interval) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._require('max_lag', max_lag);
    IF max_lag NOT BETWEEN '0' AND '24 days' THEN
        RAISE invalid_parameter_value USING MESSAGE = format('max_lag must be between 0 and 24 days, not %s', max_lag);
    END IF;
    RETURN jsonb_build_object('max_lag', trunc(extract(epoch FROM max_lag) * 1000) || 'ms');
END $$;
COMMENT ON FUNCTION muster._lag_option IS 'A replica''s greatest lag, as an option of its server.';

CREATE FUNCTION muster._split_replica_uri(member text, uri text, OUT address jsonb, OUT credentials jsonb)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    own muster._member := (SELECT m FROM muster._member m WHERE m.name = member);
BEGIN
    SELECT p.address, p.credentials INTO address, credentials FROM muster._split_uri(uri) p;
    IF own.kind <> 'postgres' OR address ? 'kind' THEN
        RAISE feature_not_supported USING
            MESSAGE = 'a replica and its member must be PostgreSQL servers',
            HINT = 'A mirror with the freshness "aged" and the fraction 1 can stand in for a MySQL member.';
    END IF;
    -- Every role's password for the member goes to its replica too.
    IF NOT pg_has_role(own.owner, 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = format('must be owner of member "%s"', member);
    END IF;
    address := address || jsonb_build_object('member', member, 'member_address', muster._address(member));
    -- A standby has its member's roles, so a login that is the same is not kept twice, and follows when it changes.
    IF muster._credentials(member, muster._credentials_role(member)) @> credentials THEN
        credentials := '{}';
    END IF;
END $$;
COMMENT ON FUNCTION muster._split_replica_uri IS
    'The options that a URI gives a replica, and the credentials in which it differs from its member.';

CREATE FUNCTION muster.add_replica(member text, uri text, max_lag interval DEFAULT '10s', name text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    stem text := member;
    number int := 0;
    parts record;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('member', member);
    parts := muster._split_replica_uri(member, uri);
    WHILE octet_length(stem) > 50 LOOP
        stem := left(stem, -1);
    END LOOP;
    WHILE name IS NULL LOOP
        number := number + 1;
        name := (SELECT free FROM concat(stem, '_replica', nullif(number, 1)) free
                 WHERE free NOT IN (SELECT s.name FROM muster._server s UNION SELECT g.name FROM muster._group g));
    END LOOP;
    PERFORM muster._require_free_name('replica', name);
    PERFORM muster._create_server(name, 'muster_replica', parts.address || muster._lag_option(max_lag), '{}',
                                  (SELECT pg_get_userbyid(m.owner) FROM muster._member m WHERE m.name = member));
    PERFORM muster._set_user_mapping(name, muster._credentials_role(member), parts.credentials);
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.add_replica IS
    'Adds a standby that is read when its member is down or busy, without connecting to it.';

CREATE FUNCTION muster.alter_replica(
    member text, uri text DEFAULT NULL, max_lag interval DEFAULT NULL, enabled bool DEFAULT NULL, name text DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    names name[];
    replica muster._replica;
    parts record;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change();
    names := muster._replicas_of(member, name);
    IF uri IS NOT NULL AND cardinality(names) > 1 THEN
        RAISE ambiguous_parameter USING
            MESSAGE = format('member "%s" has several replicas', member),
            HINT = 'Say with name => which of them has the new URI. See muster.replicas.';
    END IF;
    FOR replica IN SELECT * FROM muster._replica r WHERE r.name = ANY (names) LOOP
        IF uri IS NOT NULL THEN
            parts := muster._split_replica_uri(member, uri);
            replica.options := parts.address
                || jsonb_build_object('max_lag', replica.options -> 'max_lag', 'enabled', replica.options -> 'enabled');
            PERFORM muster._set_user_mapping(replica.name, muster._credentials_role(member), parts.credentials);
        END IF;
        IF max_lag IS NOT NULL THEN
            replica.options := replica.options || muster._lag_option(max_lag);
        END IF;
        IF enabled THEN
            replica.options := replica.options || jsonb_build_object('member_address', muster._address(member));
        END IF;
        IF enabled IS NOT NULL THEN
            replica.options := replica.options || jsonb_build_object('enabled', nullif(enabled, true)::text);
        END IF;
        PERFORM muster._set_server_options(replica.name, replica.options);
    END LOOP;
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.alter_replica IS
    'Changes what is given and keeps the rest, for the replica of that name or for all of a member''s.';

CREATE FUNCTION muster.drop_replica(member text, name text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change();
    PERFORM muster._drop_server(replica, false) FROM unnest(muster._replicas_of(member, name)) replica;
END $$;
COMMENT ON FUNCTION muster.drop_replica IS 'Drops the replica of that name, or all of a member''s.';
