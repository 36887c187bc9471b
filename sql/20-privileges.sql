-- Who may change the set-up.
--
-- The calls run with their caller's rights, so a user's SQL never runs as anyone else, and members and groups belong
-- to whoever made them. Only global tables are shared: the few SECURITY DEFINER functions that keep every group's copy
-- in step take names and OIDs, never SQL.

CREATE FUNCTION muster._is_superuser(role name DEFAULT current_user) RETURNS bool
LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_roles WHERE rolname = role AND rolsuper);
COMMENT ON FUNCTION muster._is_superuser IS 'Whether a role is a superuser.';

CREATE FUNCTION muster._require_setup_rights() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT has_table_privilege('muster._change', 'UPDATE') THEN
        RAISE insufficient_privilege USING
            MESSAGE = 'permission denied to manage the set-up of muster',
            HINT = format('A superuser can allow it with: SELECT muster.grant_setup(%L);', current_user);
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_setup_rights IS 'Refuses a role that was not granted the set-up.';

CREATE FUNCTION muster._require_writable(what text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF current_setting('transaction_read_only')::bool THEN
        RAISE read_only_sql_transaction USING
            MESSAGE = format('%s cannot run on a standby or in a read-only transaction', what),
            HINT = 'Run it on the primary, in a transaction that may write.';
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_writable IS 'Refuses at once what would fail at its first write.';

CREATE FUNCTION muster._begin_change() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._require_setup_rights(), muster._require_writable('a change to muster''s set-up');
    -- A row rather than a lock: a REPEATABLE READ transaction that cannot see an earlier change must fail, or its
    -- new table would be missing from a new group.
    INSERT INTO muster._change AS c (transaction_id) VALUES (pg_current_xact_id())
    ON CONFLICT (only_row) DO UPDATE SET transaction_id = excluded.transaction_id
    WHERE c.transaction_id <> excluded.transaction_id;
END $$;
COMMENT ON FUNCTION muster._begin_change IS 'Checks the caller''s rights, and waits for other changes to end.';

-- The log would otherwise get the failed statement and its context, with any password in them.
CREATE FUNCTION muster._raise_unlogged(code text, message text, detail text, hint text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET log_min_error_statement = panic AS $$
BEGIN
    CASE
        WHEN detail <> '' AND hint <> ''
            THEN RAISE USING ERRCODE = code, MESSAGE = message, DETAIL = detail, HINT = hint;
        WHEN detail <> '' THEN RAISE USING ERRCODE = code, MESSAGE = message, DETAIL = detail;
        WHEN hint <> '' THEN RAISE USING ERRCODE = code, MESSAGE = message, HINT = hint;
        ELSE RAISE USING ERRCODE = code, MESSAGE = message;
    END CASE;
END $$;
COMMENT ON FUNCTION muster._raise_unlogged IS 'Raises an error whose statement is kept out of the server''s log.';

-- SET ROLE is not allowed under SECURITY DEFINER, so a function that the role owns stands in for it.
CREATE FUNCTION muster._execute_as(role oid, statement text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF pg_get_userbyid(role) = current_user THEN
        EXECUTE statement;
        RETURN;
    END IF;
    CREATE FUNCTION muster._deputy(statement text) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS 'BEGIN EXECUTE statement; END';
    EXECUTE format('ALTER FUNCTION muster._deputy OWNER TO %s', role::regrole);
    EXECUTE 'SELECT muster._deputy($1)' USING statement;
    DROP FUNCTION muster._deputy;
END $$;
COMMENT ON FUNCTION muster._execute_as IS 'Lets a superuser run a statement with only the rights of a role.';
REVOKE ALL ON FUNCTION muster._execute_as FROM PUBLIC;

-- Roles with set-up rights can write the tables directly, so what must not be forged is enforced there.
CREATE FUNCTION muster._guard_group() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    foreign_schema name := (SELECT nspname FROM pg_namespace
                            WHERE nspname IN (OLD.name, NEW.name) AND NOT pg_has_role(nspowner, 'USAGE') LIMIT 1);
BEGIN
    -- Dropping a member takes it off every list, whoever owns the group.
    IF foreign_schema IS NOT NULL THEN
        IF TG_OP <> 'UPDATE' OR to_jsonb(NEW) - 'members' <> to_jsonb(OLD) - 'members'
            OR EXISTS (SELECT unnest(NEW.members) EXCEPT SELECT unnest(OLD.members))
            OR EXISTS ((SELECT unnest(OLD.members) EXCEPT SELECT unnest(NEW.members))
                       INTERSECT SELECT name FROM muster._member)
        THEN
            RAISE insufficient_privilege USING MESSAGE = format('must be owner of group "%s"', foreign_schema);
        END IF;
    ELSIF TG_OP <> 'DELETE' AND NOT muster._is_superuser()
        AND NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = NEW.name)
    THEN
        RAISE invalid_schema_name USING MESSAGE = format('group "%s" has no schema', NEW.name);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION muster._guard_group IS 'Lets only the owner of a group''s schema change the group.';
CREATE TRIGGER guard AFTER INSERT OR UPDATE OR DELETE ON muster._group
FOR EACH ROW EXECUTE FUNCTION muster._guard_group();

CREATE FUNCTION muster._stamp_author() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- A superuser's value is kept, so that a restore keeps the authors.
    IF NOT muster._is_superuser() THEN
        NEW.author := current_user;
    END IF;
    -- Tells the author from a later role of its name. A restore finds it anew.
    NEW.author_id := (SELECT oid FROM pg_roles WHERE rolname = NEW.author);
    RETURN NEW;
END $$;
COMMENT ON FUNCTION muster._stamp_author IS 'Records who wrote a mapping.';
CREATE TRIGGER stamp BEFORE INSERT OR UPDATE OF table_name, target, query, author, author_id ON muster._mapping
FOR EACH ROW EXECUTE FUNCTION muster._stamp_author();
CREATE TRIGGER stamp BEFORE INSERT OR UPDATE OF table_name, target, expression, author, author_id
ON muster._column_mapping FOR EACH ROW EXECUTE FUNCTION muster._stamp_author();

CREATE FUNCTION muster._set_setup_rights(role name, granted bool) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    privilege text;
    privileges text[] := ARRAY[
        'USAGE ON FOREIGN DATA WRAPPER muster, muster_discovery, muster_node, muster_replica',
        'USAGE ON FOREIGN SERVER muster_fleet',
        'SELECT, INSERT, UPDATE, DELETE ON muster._group, muster._mapping, muster._column_mapping, muster._default,
            muster._bound, muster._colocation, muster._discovered, muster._change',
        'SELECT, INSERT, DELETE ON muster._site_rate, muster._calibration, muster._table_size',
        'EXECUTE ON FUNCTION muster._measure, muster._findings, muster._parse_condition',
        'SELECT ON muster._table, muster._server, muster._member, muster._membership, muster._group_table,
            muster._table_column, muster._node, muster._replica',
        'EXECUTE ON FUNCTION muster._query, muster._shapes, muster._disconnect, muster._query_uri_untrusted,
            muster._define_table, muster._reshape_table, muster._remove_table, muster._set_replicated,
            muster._node_problems, muster._fill_groups',
        'SELECT, DELETE ON muster._mirror, muster._mirror_original',
        'UPDATE (fraction) ON muster._mirror',
        'EXECUTE ON FUNCTION muster._copy_mirrors, muster._tidy_node, muster._tidy_member, muster._count_stale',
        'EXECUTE ON FUNCTION muster._reset_member_stats, muster._forget_member'];
BEGIN
    PERFORM muster._require('role', role);
    IF NOT muster._is_superuser() THEN
        RAISE insufficient_privilege USING
            MESSAGE = 'permission denied to grant or revoke the set-up of muster',
            DETAIL = 'Only superusers may.';
    END IF;
    -- Groups are schemas.
    IF NOT EXISTS (SELECT FROM pg_database WHERE datname = current_database() AND pg_get_userbyid(datdba) = role) THEN
        privileges := privileges || format('CREATE ON DATABASE %I', current_database());
    END IF;
    PERFORM muster._begin_change();
    FOREACH privilege IN ARRAY privileges LOOP
        EXECUTE format(CASE WHEN granted THEN 'GRANT %s TO %I' ELSE 'REVOKE %s FROM %I' END, privilege, role);
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._set_setup_rights IS 'Grants or revokes all that the set-up calls need.';

CREATE FUNCTION muster.grant_setup(role name) RETURNS void
LANGUAGE sql BEGIN ATOMIC SELECT muster._set_setup_rights(role, true); END;
COMMENT ON FUNCTION muster.grant_setup IS
    'Lets a role change the set-up, and so read whatever the members'' owners can.';

CREATE FUNCTION muster.revoke_setup(role name) RETURNS void
LANGUAGE sql BEGIN ATOMIC SELECT muster._set_setup_rights(role, false); END;
COMMENT ON FUNCTION muster.revoke_setup IS
    'Undoes grant_setup. The role still owns the members and groups that it made.';
