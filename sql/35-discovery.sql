-- Finding members on a server. Each discover() is remembered as a server of a wrapper that reads nothing, so that its
-- password is in a user mapping and only its owner can change where that password is sent.

CREATE FOREIGN DATA WRAPPER muster_discovery;
COMMENT ON FOREIGN DATA WRAPPER muster_discovery IS 'Each server of this wrapper is a call that rediscover() repeats.';

CREATE FUNCTION muster._query_uri_untrusted(uri text, query text) RETURNS TABLE (fields text[])
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC SELECT fields FROM muster._query_uri(uri, query, false); END;
COMMENT ON FUNCTION muster._query_uri_untrusted IS 'Runs a read-only query on a server that asks for a password.';
REVOKE ALL ON FUNCTION muster._query_uri_untrusted FROM PUBLIC;

CREATE FUNCTION muster._list_names(login jsonb, owner name, query text, pattern text) RETURNS SETOF text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    uri text := (SELECT string_agg(format('%s=''%s''', key, regexp_replace(value, E'[\\\\'']', E'\\\\\\&', 'g')), ' ')
                 FROM jsonb_each_text('{"kind": "postgres"}' || login));
    detail text;
    hint text;
BEGIN
    IF muster._is_superuser(owner) THEN
        RETURN QUERY SELECT fields[1] FROM muster._query_uri(uri, query, true) WHERE fields[1] LIKE pattern;
    ELSE
        RETURN QUERY SELECT fields[1] FROM muster._query_uri_untrusted(uri, query) WHERE fields[1] LIKE pattern;
    END IF;
EXCEPTION WHEN OTHERS THEN
    -- It was read as if it were a member that is named after its host.
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    RAISE USING ERRCODE = SQLSTATE, MESSAGE = replace(SQLERRM, ' member "', ' server "'),
        DETAIL = replace(detail, 'The member said', 'The server said'),
        HINT = CASE WHEN left(SQLSTATE, 2) IN ('08', '28', '3D')
                    THEN 'Check that the server is up, and the URI that discover() was given; see muster.discoveries.'
                    ELSE hint END;
END $$;
COMMENT ON FUNCTION muster._list_names IS 'The names that a query gives on a server and that match a pattern.';

CREATE FUNCTION muster._find_members(options jsonb, credentials jsonb, owner name)
RETURNS TABLE (name text, address jsonb) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    server jsonb := options - '{databases, schemas, prefix, labels}'::text[];
    kind text := coalesce(options ->> 'kind', 'postgres');
    prefix text := coalesce(options ->> 'prefix', '');
    database text;
BEGIN
    IF options ? 'schemas' AND NOT options ? 'databases' THEN
        RETURN QUERY SELECT prefix || s, server || jsonb_build_object('schema_name', s)
        FROM muster._list_names(server || credentials, owner, muster._schemas_query(kind), options ->> 'schemas') s;
        RETURN;
    END IF;
    FOR database IN SELECT muster._list_names(
        server || credentials, owner, muster._databases_query(kind), coalesce(options ->> 'databases', '%'))
    LOOP
        server := server || jsonb_build_object('dbname', database);
        IF options ? 'schemas' THEN
            RETURN QUERY SELECT prefix || database || '_' || s, server || jsonb_build_object('schema_name', s)
            FROM muster._list_names(server || credentials, owner, muster._schemas_query(kind), options ->> 'schemas') s;
        ELSE
            RETURN QUERY SELECT prefix || database, server;
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._find_members IS 'The members that a discovery''s server has now.';

CREATE FUNCTION muster._same_options(a jsonb, b jsonb, keys text[]) RETURNS bool
LANGUAGE sql IMMUTABLE
RETURN NOT EXISTS (SELECT FROM unnest(keys) k WHERE a -> k IS DISTINCT FROM b -> k);
COMMENT ON FUNCTION muster._same_options IS 'Whether two servers agree in these options.';

CREATE FUNCTION muster._run_discovery(discovery text, dry_run bool, follow bool)
RETURNS TABLE (member text, action text) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    host_keys CONSTANT text[] := '{kind, host, hostaddr, port, service}';
    options jsonb := (SELECT s.options FROM muster._server s WHERE s.name = discovery);
    owner name := (SELECT pg_get_userbyid(s.owner) FROM muster._server s WHERE s.name = discovery);
    credentials jsonb := coalesce(muster._credentials(discovery, owner), '{}');
    seen record;
    known record;
    present text[] := '{}';
    added text[] := '{}';
    statements text[] := '{}';
BEGIN
    FOR seen IN SELECT * FROM muster._find_members(options, credentials, owner) f ORDER BY f.name COLLATE "C" LOOP
        CONTINUE WHEN member = seen.name;
        member := seen.name;
        present := present || member;
        SELECT m.options, d.discovery, d.gone INTO known
        FROM muster._member m LEFT JOIN muster._discovered d ON d.member = member WHERE m.name = member;
        IF NOT FOUND THEN
            action := 'added';
            PERFORM muster._require_free_name('member', member);
            RETURN NEXT;
            CONTINUE WHEN dry_run;
            added := added || member;
            statements := statements || muster._server_sql(member, 'muster',
                seen.address || jsonb_build_object('labels', options -> 'labels'), credentials, owner);
        ELSIF known.discovery = discovery THEN
            CONTINUE WHEN NOT (follow AND known.gone);
            action := 'enabled';
            RETURN NEXT;
            CONTINUE WHEN dry_run;
            PERFORM muster._set_server_options(member, known.options - 'enabled');
            UPDATE muster._discovered d SET gone = false WHERE d.member = member;
        ELSIF NOT muster._same_options(known.options, seen.address, host_keys || '{dbname, schema_name}') THEN
            RAISE duplicate_object USING
                MESSAGE = format('member "%s" already exists', member),
                DETAIL = 'It has another address than the one that was found under that name.',
                HINT = 'Give discover() a prefix for the names of this server''s members.';
        END IF;
    END LOOP;
    -- All at once, since each new server makes PostgreSQL plan every statement of the loop again.
    IF added <> '{}' THEN
        PERFORM muster._require_room_for(cardinality(added));
        EXECUTE array_to_string(statements, '');
        INSERT INTO muster._discovered SELECT unnest(added), discovery
        ON CONFLICT ON CONSTRAINT _discovered_pkey DO UPDATE SET discovery = excluded.discovery, gone = false;
    END IF;

    action := 'disabled';
    FOR known IN
        SELECT m.name, m.options
        FROM (SELECT d.member FROM muster._discovered d WHERE follow AND d.discovery = discovery
              EXCEPT SELECT unnest(present)) missing (name)
        JOIN muster._member m ON m.name = missing.name
        -- A member that was moved to another server is not gone.
        WHERE m.enabled AND muster._same_options(m.options, options, host_keys)
        ORDER BY 1
    LOOP
        member := known.name;
        RETURN NEXT;
        CONTINUE WHEN dry_run;
        PERFORM muster._set_server_options(member, known.options || '{"enabled": "false"}');
        UPDATE muster._discovered d SET gone = true WHERE d.member = member;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._run_discovery IS 'Adds what is new; with follow, also tracks what is gone or is back.';

CREATE FUNCTION muster.discover(
    uri text, databases text DEFAULT NULL, schemas text DEFAULT NULL, prefix text DEFAULT '', labels jsonb DEFAULT '{}'
) RETURNS SETOF text LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    parts record;
    options jsonb;
    discovery text;
    detail text;
    hint text;
BEGIN
    PERFORM muster._begin_change(), muster._require_labels(labels),
            muster._require_pattern(databases), muster._require_pattern(schemas);
    parts := muster._split_uri(uri);
    options := parts.address || jsonb_strip_nulls(jsonb_build_object(
        'databases', databases, 'schemas', schemas, 'prefix', nullif(prefix, ''),
        'labels', nullif(labels, '{}')::text));
    SELECT s.name INTO discovery FROM muster._server s
    WHERE s.wrapper = 'muster_discovery' AND pg_get_userbyid(s.owner) = current_user AND muster._same_options(
        s.options, options, '{kind, host, hostaddr, port, service, dbname, databases, schemas, prefix}');
    IF FOUND THEN
        PERFORM muster._set_server_options(discovery, options),
                muster._set_user_mapping(discovery, current_user, parts.credentials);
    ELSE
        SELECT 'muster_discovery_' || coalesce(max(substring(srvname FROM '^muster_discovery_([0-9]+)$')::int) + 1, 1)
        INTO discovery FROM pg_foreign_server;
        PERFORM muster._create_server(discovery, 'muster_discovery', options, parts.credentials, current_user);
    END IF;
    RETURN QUERY SELECT r.member FROM muster._run_discovery(discovery, dry_run => false, follow => false) r;
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.discover IS 'Adds a member for each matching database or schema, and returns the new names.';

CREATE FUNCTION muster.rediscover(dry_run bool DEFAULT false) RETURNS TABLE (member text, action text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    discovery record;
    detail text;
    hint text;
BEGIN
    PERFORM muster._require_setup_rights(), muster._require('dry_run', dry_run);
    IF NOT dry_run THEN
        PERFORM muster._begin_change();
    END IF;
    FOR discovery IN
        SELECT s.name, pg_get_userbyid(s.owner) AS owner FROM muster._server s
        WHERE s.wrapper = 'muster_discovery' ORDER BY length(s.name), s.name
    LOOP
        IF discovery.owner = current_user OR muster._is_superuser() THEN
            -- The collation of a name would pass to the function's variables, and no index on text would serve.
            RETURN QUERY SELECT * FROM muster._run_discovery(discovery.name COLLATE "default", dry_run, follow => true);
        ELSE
            RAISE WARNING 'skipping "%", which only "%" or a superuser can repeat', discovery.name, discovery.owner;
        END IF;
    END LOOP;
EXCEPTION WHEN OTHERS OR query_canceled THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    PERFORM muster._raise_unlogged(SQLSTATE, SQLERRM, detail, hint);
END $$;
COMMENT ON FUNCTION muster.rediscover IS 'Repeats every discover(): adds what is new, and disables what is gone.';

CREATE FUNCTION muster.drop_discovery(name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._begin_change();
    PERFORM muster._drop_server(name, false) FROM muster._server s
    WHERE s.name = name AND s.wrapper = 'muster_discovery';
    PERFORM muster._require_dropped(FOUND, format('discovery "%s"', name), 'muster.discoveries');
    DELETE FROM muster._discovered WHERE discovery = name;
END $$;
COMMENT ON FUNCTION muster.drop_discovery IS 'Stops rediscover() from repeating a discover(). Its members stay.';
