-- Mirrors: copies of the tails of members' tables, which take work from slow members.

-- It follows from the call alone, so that what a call that was rolled back has left can be found again.
CREATE FUNCTION muster._mirror_store(table_name text, member text, freshness text) RETURNS text
LANGUAGE sql STABLE
RETURN '_muster_' || left(encode(sha256(convert_to(jsonb_build_array(
    (pg_control_system()).system_identifier, current_database(), table_name, member, freshness
)::text, 'UTF8')), 'hex'), 16);
COMMENT ON FUNCTION muster._mirror_store IS 'The name of a new original''s segments, trigger and log.';

-- A copy takes long, so it does not hold up other changes to the set-up.
CREATE FUNCTION muster._lock_mirrors(table_name text, member text) RETURNS void
LANGUAGE sql BEGIN ATOMIC
    SELECT muster._require_setup_rights();
    SELECT pg_advisory_xact_lock(hashtextextended(muster._mirror_store(table_name, member, ''), 0));
END;
COMMENT ON FUNCTION muster._lock_mirrors IS 'Checks the caller''s rights, and waits for other calls on these mirrors.';

CREATE FUNCTION muster._require_fraction(fraction float8) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._require('fraction', fraction);
    IF NOT (fraction > 0 AND fraction <= 1) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('fraction must be above 0 and at most 1, not %s', fraction);
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_fraction IS 'Refuses a fraction that would mirror nothing, or more than all.';

CREATE FUNCTION muster._require_mirrorable(
    table_name text, member text, node text, freshness text, fraction float8, key text, segment_rows int
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    kind text := (SELECT m.kind FROM muster._member m WHERE m.name = member);
    shared record;
BEGIN
    PERFORM muster._require_known('global table', table_name), muster._require_known('member', member),
            muster._require_known('node', node), muster._require('freshness', freshness),
            muster._require_fraction(fraction), muster._require('segment_rows', segment_rows);
    SELECT o.key, o.segment_rows INTO shared FROM muster._mirror_original o
    WHERE (o.table_name, o.member, o.freshness) = (table_name, member, freshness);
    IF freshness NOT IN ('tracked', 'immutable', 'aged') THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('"%s" is no freshness', freshness), HINT = 'It is tracked, immutable or aged.';
    ELSIF segment_rows NOT BETWEEN 1 AND 10000000 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('segment_rows must be from 1 to 10000000, not %s', segment_rows);
    ELSIF kind = 'local' THEN
        RAISE feature_not_supported USING
            MESSAGE = format('member "%s" is local, so it cannot be mirrored', member),
            DETAIL = 'The query''s own process reads a local member, and so cannot share it.',
            HINT = 'Add this database as a member by a postgres:// URI.';
    ELSIF kind = 'mysql' AND freshness = 'tracked' THEN
        RAISE feature_not_supported USING
            MESSAGE = format('the changes of member "%s" cannot be tracked, because it is MySQL', member),
            DETAIL = 'MySQL''s triggers miss TRUNCATE and the cascades of foreign keys.',
            HINT = 'Use the freshness immutable or aged.';
    ELSIF EXISTS (SELECT FROM muster._mirror m WHERE (m.table_name, m.member, m.node) = (table_name, member, node)) THEN
        RAISE duplicate_object USING
            MESSAGE = format('table "%s" of member "%s" already has a mirror on node "%s"', table_name, member, node),
            HINT = 'Change it with muster.alter_mirror(), or drop it first.';
    ELSIF shared.key <> key THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('the %s mirrors of table "%s" of member "%s" have the key "%s"',
                             freshness, table_name, member, shared.key),
            DETAIL = 'Nodes can share out only segments that are cut alike.', HINT = 'Leave the key out.';
    ELSIF shared.segment_rows <> segment_rows THEN
        RAISE NOTICE 'the mirror gets segments of % rows, like the others of its table and member', shared.segment_rows;
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_mirrorable IS
    'Refuses the arguments of add_mirror that no member need be asked about.';

CREATE FUNCTION muster._require_owner_role(member text, owner_role name) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pg_has_role(owner_role, 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = format('must have the privileges of role "%s"', owner_role);
    ELSIF owner_role IS NOT NULL
        AND NOT EXISTS (SELECT FROM pg_user_mappings WHERE srvname = member AND usename = owner_role)
    THEN
        RAISE undefined_object USING
            MESSAGE = format('role "%s" has no user mapping for member "%s"', owner_role, member),
            HINT = 'Give it the credentials of the table''s owner with muster.set_credentials().';
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_owner_role IS
    'Refuses a role whose credentials the caller cannot use, or that has none.';

CREATE FUNCTION muster.add_mirror(
    table_name text, member text, node text, freshness text, fraction float8 DEFAULT 0.8, key text DEFAULT NULL,
    segment_rows int DEFAULT 20000, owner_role name DEFAULT NULL
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET extra_float_digits = 1 AS $$
#variable_conflict use_variable
DECLARE
    store text;
    patience text;
BEGIN
    PERFORM muster._lock_mirrors(table_name, member);
    PERFORM muster._require_mirrorable(table_name, member, node, freshness, fraction, key, segment_rows);
    PERFORM muster._require_owner_role(member, owner_role);
    store := coalesce((SELECT o.store FROM muster._mirror_original o
                       WHERE (o.table_name, o.member, o.freshness) = (table_name, member, freshness)),
                      muster._mirror_store(table_name, member, freshness));
    BEGIN
        PERFORM muster._copy_mirrors(
            table_name, member, freshness, node, fraction::text, key, segment_rows::text, store, owner_role);
    EXCEPTION WHEN OTHERS OR query_canceled THEN
        -- What cannot be undone at once is left, so that a cancel stays quick.
        patience := CASE WHEN SQLSTATE = '57014' OR SQLSTATE LIKE '08%' THEN '400ms' ELSE '15s' END;
        PERFORM set_config('muster.connect_timeout', patience, true),
                set_config('muster.member_timeout', patience, true);
        PERFORM muster._tidy_member(table_name, member, store, owner_role) WHERE freshness = 'tracked';
        PERFORM set_config('client_min_messages', 'error', true);
        PERFORM muster._tidy_node(table_name, member, store, node);
        RAISE;
    END;
    IF EXISTS (SELECT FROM muster._mirror m
               WHERE (m.store, m.node, m.segments) = (store, node, 0))
    THEN
        RAISE NOTICE 'the mirror is empty, since % of the table is less than one segment', fraction
            USING HINT = 'For a small table, give fraction => 1 or a smaller segment_rows.';
    END IF;
END $$;
COMMENT ON FUNCTION muster.add_mirror IS 'Copies the last fraction of a member''s table to a node, in segments.';

CREATE FUNCTION muster.refresh_mirrors(table_name text DEFAULT NULL, member text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    original record;
    members text[];
BEGIN
    PERFORM muster._require_setup_rights();
    PERFORM muster._require_known('global table', table_name) WHERE table_name IS NOT NULL;
    IF member IS NOT NULL THEN
        PERFORM muster._require_known('member or group', member);
        members := muster._members_of(member);
    END IF;
    FOR original IN
        SELECT o.table_name, o.member, o.freshness
        FROM muster._mirror_original o JOIN muster._member m ON m.name = o.member
        WHERE o.table_name = coalesce(table_name, o.table_name) AND coalesce(o.member = ANY (members), m.enabled)
        ORDER BY 1, 2, 3
    LOOP
        BEGIN
            PERFORM muster._lock_mirrors(original.table_name, original.member);
            PERFORM muster._copy_mirrors(original.table_name, original.member, original.freshness);
        EXCEPTION WHEN OTHERS THEN
            -- One member's trouble must not keep the mirrors of all others from being refreshed.
            IF original.member = member THEN
                RAISE;
            END IF;
            RAISE WARNING 'the mirrors of table "%" of member "%" were not refreshed',
                original.table_name, original.member USING DETAIL = SQLERRM || '.';
        END;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster.refresh_mirrors IS 'Copies again the segments that have changed.';

CREATE FUNCTION muster.alter_mirror(table_name text, member text, node text, fraction float8) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    freshness text;
BEGIN
    PERFORM muster._lock_mirrors(table_name, member), muster._require_fraction(fraction);
    UPDATE muster._mirror m SET fraction = fraction FROM muster._mirror_original o
    WHERE (m.table_name, m.member, m.node) = (table_name, member, node) AND o.store = m.store
    RETURNING o.freshness INTO freshness;
    PERFORM muster._require_dropped(
        FOUND, format('mirror of "%s" for "%s" on node "%s"', table_name, member, node), 'muster.mirrors');
    PERFORM muster._copy_mirrors(table_name, member, freshness);
END $$;
COMMENT ON FUNCTION muster.alter_mirror IS 'Changes how much of its table a mirror holds, and refreshes it.';

-- NULL stands for any. With at_once they are tidied now, while their member and node can still be reached.
CREATE FUNCTION muster._drop_mirrors(table_name text, member text, node text, at_once bool) RETURNS bool
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    mirror record;
    dropped bool;
BEGIN
    FOR mirror IN
        SELECT m.table_name, m.member, m.node, m.store FROM muster._mirror m
        WHERE (m.table_name, m.member, m.node)
            = (coalesce(table_name, m.table_name), coalesce(member, m.member), coalesce(node, m.node))
        ORDER BY 1, 2, 3
    LOOP
        PERFORM muster._lock_mirrors(mirror.table_name, mirror.member);
        DELETE FROM muster._mirror m WHERE m.store = mirror.store AND m.node = mirror.node;
        DELETE FROM muster._mirror_original o
        WHERE o.store = mirror.store AND NOT EXISTS (SELECT FROM muster._mirror m WHERE m.store = o.store);
    END LOOP;
    dropped := FOUND;
    -- Also if there were none: an earlier call of this transaction may have dropped them.
    IF at_once THEN
        SET CONSTRAINTS muster.tidy IMMEDIATE;
        SET CONSTRAINTS muster.tidy DEFERRED;
    END IF;
    RETURN dropped;
END $$;
COMMENT ON FUNCTION muster._drop_mirrors IS 'Drops the mirrors that match, and says whether there were any.';

CREATE FUNCTION muster.drop_mirror(table_name text, member text, node text DEFAULT NULL, owner_role name DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._require('table_name', table_name), muster._require('member', member);
    PERFORM muster._lock_mirrors(table_name, member);
    PERFORM muster._warn_of_trackers(member, NULL) WHERE member NOT IN (SELECT m.name FROM muster._member m);
    IF muster._drop_mirrors(table_name, member, node, false) THEN
        RETURN;
    END IF;
    -- An add_mirror that was rolled back, or a drop_mirror while the member was down, has left its trigger.
    IF EXISTS (SELECT FROM muster._member m WHERE m.name = member AND m.kind = 'postgres') THEN
        PERFORM muster._require_owner_role(member, owner_role);
        IF muster._tidy_member(table_name, member, muster._mirror_store(table_name, member, 'tracked'), owner_role) THEN
            RAISE NOTICE 'removed the trigger that a former mirror had left on member "%"', member;
            RETURN;
        END IF;
    END IF;
    PERFORM muster._require_dropped(
        false, format('mirror of "%s" for "%s"', table_name, member) || coalesce(' on node "' || node || '"', ''),
        'muster.mirrors');
END $$;
COMMENT ON FUNCTION muster.drop_mirror IS
    'Drops a mirror, or with no node all of the table and member. The last tracked one takes its trigger with it.';

-- The new address may be another name of the same database, so the trigger is not removed.
CREATE FUNCTION muster._warn_of_trackers(member text, address jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    removal text := (SELECT string_agg(format('DROP FUNCTION %1$s CASCADE; DROP TABLE %1$s;', o.log), ' ')
                     FROM muster._mirror_original o WHERE o.member = member AND o.log IS NOT NULL);
BEGIN
    IF removal IS NOT NULL AND (address IS NULL OR EXISTS (
        SELECT FROM muster._member m, unnest('{host, hostaddr, port, dbname, service}'::text[]) k
        WHERE m.name = member AND m.options ->> k IS DISTINCT FROM address ->> k))
    THEN
        RAISE WARNING 'the triggers of the tracked mirrors of member "%" stay at its old address', member USING
            DETAIL = 'Their logs grow with every write there.',
            HINT = 'Unless a member still has that database, run this in it: ' || removal;
    END IF;
END $$;
COMMENT ON FUNCTION muster._warn_of_trackers IS
    'Says how to remove the triggers that a member leaves when it moves or, with no address, has gone.';

CREATE FUNCTION muster._stale_segments(table_name text, member text, node text) RETURNS int
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT has_function_privilege('muster._count_stale(text, text, text)', 'EXECUTE') THEN
        RETURN NULL;
    END IF;
    RETURN muster._count_stale(table_name, member, node);
END $$;
COMMENT ON FUNCTION muster._stale_segments IS 'The stale segments of a mirror, for a role that may ask its member.';

CREATE VIEW muster.mirrors AS
SELECT m.table_name, m.member, m.node, o.freshness, m.fraction, o.key, o.segment_rows, m.segments,
       muster._stale_segments(m.table_name, m.member, m.node) AS stale_segments, m.rows, m.bytes,
       o.copied_at AS refreshed_at, greatest(statement_timestamp() - o.copied_at, '0') AS age
FROM muster._mirror m JOIN muster._mirror_original o USING (store);
COMMENT ON VIEW muster.mirrors IS 'The mirrors. Reading stale_segments asks their members.';
GRANT SELECT ON muster.mirrors TO PUBLIC;
