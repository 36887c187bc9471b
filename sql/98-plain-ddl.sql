-- The set-up refers to servers and schemas by name, so plain DDL must not hand what was said of one to another.

CREATE FUNCTION muster._after_drop() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    dropped text;
BEGIN
    FOR dropped IN SELECT address_names[1] FROM pg_event_trigger_dropped_objects() WHERE object_type = 'server' LOOP
        PERFORM muster._begin_change();
        -- Another wrapper's server may have a group's name.
        PERFORM muster._forget_target(dropped) WHERE NOT EXISTS (SELECT FROM muster._group WHERE name = dropped);
        DELETE FROM muster._discovered WHERE discovery = dropped;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._after_drop IS 'Forgets the members and discoveries whose servers were dropped.';

CREATE FUNCTION muster._require_renamable(kind text, name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    users text;
BEGIN
    PERFORM muster._begin_change() FROM muster._server s
    WHERE kind = 'server' AND s.name = name AND s.wrapper LIKE 'muster%';
    users := (
        SELECT string_agg(DISTINCT u.what, ', ') FROM (
            SELECT 'schema', g.name, 'a group' FROM muster._group g
            UNION ALL SELECT 'schema', 'muster_tables', 'global tables'
            UNION ALL SELECT 'schema', 'muster', 'the extension'
            UNION ALL SELECT 'wrapper', unnest('{muster, muster_discovery, muster_node, muster_replica}'::text[]),
                             'the extension'
            UNION ALL SELECT 'server', 'muster_fleet', 'groups'' tables'
            UNION ALL SELECT 'server', unnest(g.members), 'a group''s list' FROM muster._group g
            UNION ALL SELECT 'server', m.name, t.what FROM muster._member m JOIN (
                SELECT target, 'a mapping' FROM muster._mapping
                UNION ALL SELECT target, 'a column mapping' FROM muster._column_mapping
                UNION ALL SELECT target, 'a bound' FROM muster._bound) t (target, what) ON t.target = m.name
            UNION ALL SELECT 'server', unnest(ARRAY[d.member, d.discovery]), 'a discovery' FROM muster._discovered d
            UNION ALL SELECT 'server', unnest(ARRAY[m.member, nullif(m.node, 'hub')]), 'a mirror' FROM muster._mirror m
            UNION ALL SELECT 'server', r.member, 'a replica' FROM muster._replica r
            UNION ALL SELECT 'server', m.options ->> 'node', 'a member' FROM muster._member m
                      WHERE name IN (SELECT n.name FROM muster._node n)
        ) u (kind, name, what)
        WHERE (u.kind, u.name) = (kind, name));
    IF users IS NOT NULL THEN
        RAISE dependent_objects_still_exist USING
            MESSAGE = format('cannot rename %s "%s" because muster refers to it by name', kind, name),
            DETAIL = format('It is named by: %s.', users),
            HINT = 'A member, node or group can be added under the new name, and the old one dropped.';
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_renamable IS 'Refuses to rename a server, a schema or a wrapper that the set-up names.';

CREATE FUNCTION muster._require_no_group(name text, old_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    IF EXISTS (SELECT FROM muster._group g WHERE g.name = name)
        AND (old_name IS NULL OR EXISTS (SELECT FROM muster._member m WHERE m.name = old_name))
    THEN
        RAISE duplicate_object USING MESSAGE = format('a member cannot have the name of group "%s"', name);
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_no_group IS
    'Refuses a new or renamed member that would take a group''s mappings and bounds for its own.';

CREATE FUNCTION muster._before_naming() RETURNS event_trigger
AS 'MODULE_PATHNAME', 'before_naming_wrapper' LANGUAGE c;
COMMENT ON FUNCTION muster._before_naming IS 'Checks a statement that creates a server, or renames what muster may name.';

REVOKE ALL ON FUNCTION muster._after_drop, muster._require_renamable, muster._require_no_group, muster._before_naming
FROM PUBLIC;

CREATE EVENT TRIGGER muster_after_drop ON sql_drop WHEN TAG IN ('DROP SERVER', 'DROP OWNED')
EXECUTE FUNCTION muster._after_drop();
COMMENT ON EVENT TRIGGER muster_after_drop IS 'Drops what muster knows of a server along with it.';

CREATE EVENT TRIGGER muster_before_naming ON ddl_command_start
WHEN TAG IN ('CREATE SERVER', 'ALTER SERVER', 'ALTER SCHEMA', 'ALTER FOREIGN DATA WRAPPER')
EXECUTE FUNCTION muster._before_naming();
COMMENT ON EVENT TRIGGER muster_before_naming IS 'Keeps the names that muster refers to, and keeps them apart.';

-- Also under session_replication_role = replica.
ALTER EVENT TRIGGER muster_after_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER muster_before_naming ENABLE ALWAYS;
