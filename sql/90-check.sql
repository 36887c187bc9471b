-- Everything that would fail a query.

-- Where INSERT has no cast, values go through text. That works for some values of some types, so a type is blamed only
-- if a typical value fails.
CREATE FUNCTION muster._may_convert(source oid, target oid) RETURNS bool
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    s pg_type;
    t pg_type;
    sample text;
BEGIN
    SELECT * INTO s FROM pg_type WHERE oid = source AND oid < 10000;
    SELECT * INTO t FROM pg_type WHERE oid = (muster._base_type(target, -1)).type_oid;
    IF s.oid IS NULL OR s.oid = t.oid OR 'S' IN (s.typcategory, t.typcategory)
        OR EXISTS (SELECT FROM pg_cast WHERE (castsource, casttarget) = (s.oid, t.oid) AND castcontext <> 'e')
    THEN
        RETURN true;
    ELSIF s.typcategory = 'A' AND t.typcategory = 'A' THEN
        RETURN muster._may_convert(s.typelem, t.typelem);
    END IF;
    sample := CASE
        WHEN s.typcategory IN ('N', 'B', 'V') THEN '1'
        WHEN s.typcategory = 'D' THEN '2001-02-03 04:05:06'
        WHEN s.typcategory = 'T' THEN '04:05:06'
        WHEN s.typcategory = 'I' THEN '10.0.0.1'
        WHEN s.typcategory = 'A' THEN '{}'
        WHEN s.typname IN ('uuid', 'bytea') THEN 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'
    END;
    EXECUTE format('SELECT %L::%s::text::%s', sample, format_type(s.oid, -1), format_type(t.oid, -1));
    RETURN true;
EXCEPTION WHEN data_exception OR syntax_error THEN
    RETURN false;
END $$;
COMMENT ON FUNCTION muster._may_convert IS 'Whether values of a member''s type can fit a type of the hub.';

CREATE FUNCTION muster._check_table(table_name text, members text[]) RETURNS SETOF muster._problem
LANGUAGE sql SET search_path = pg_catalog, pg_temp BEGIN ATOMIC
    WITH pairs AS MATERIALIZED (SELECT * FROM muster._pair_columns(table_name, members)),
    misfits AS MATERIALIZED (
        SELECT * FROM (SELECT DISTINCT type_oid, (declared).type_oid FROM pairs
                       WHERE type_oid <> (declared).type_oid OFFSET 0) types (source, target)
        WHERE NOT muster._may_convert(source, target))
    SELECT p.member, table_name, c.problem, c.hint
    FROM pairs p, LATERAL (VALUES
        (p.problem IS NOT NULL, p.problem, p.hint),
        (p.column_name IS NOT NULL AND p.type_oid IS NULL AND p.column_name NOT IN (
             SELECT d.column_name FROM muster._default d WHERE d.table_name = _check_table.table_name),
         format('it has no column "%s"', p.column_name),
         'Say how it yields the column with muster.map_column(), or give it a value with muster.set_default().'),
        (p.copies > 1 AND (p.declared).name IS NOT NULL,
         format('its mapping yields %s columns named "%s"', p.copies, p.column_name),
         'Give them different names in the query of muster.map().'),
        ((p.type_oid, (p.declared).type_oid) IN (SELECT source, target FROM misfits),
         format('its column "%s" is of type %s, which does not convert to %s', p.column_name,
                format_type(p.type_oid, p.typmod), format_type((p.declared).type_oid, (p.declared).typmod)),
         'Convert it with muster.map_column(), or change the declared type with muster.alter_table().')
    ) c (applies, problem, hint)
    WHERE c.applies;
END;
COMMENT ON FUNCTION muster._check_table IS 'What would fail a query on one global table.';

-- Plain DDL can take away what the set-up names.
CREATE FUNCTION muster._check_names(group_name text) RETURNS SETOF muster._problem
LANGUAGE sql BEGIN ATOMIC
    SELECT NULL, t.name, format('group "%s" has lost its foreign table', g.name),
           'Drop the group with muster.drop_group(), and create it again.'
    FROM muster._group g, muster._table t
    WHERE g.name = coalesce(group_name, g.name)
      AND (g.name, t.name) NOT IN (SELECT f.group_name, f.table_name FROM muster._group_table f)
    UNION ALL
    SELECT NULL, f.table_name, format('the foreign table of group "%s" has a column "%s" of its own', f.group_name, a.attname),
           'Undo that change, and make it with muster.alter_table().'
    FROM muster._group_table f JOIN pg_attribute a ON a.attrelid = f.relation AND a.attnum > 0 AND NOT a.attisdropped
    WHERE f.group_name = coalesce(_check_names.group_name, f.group_name) AND a.attname <> '_member'
      AND (f.table_name, a.attname::text) NOT IN (SELECT c.table_name, c.name FROM muster._table_column c)
    UNION ALL
    SELECT n.target, n.table_name, format('%s names a member that does not exist', n.what),
           format('Its server was renamed or dropped. Undo that, or call muster.%s().', n.cure)
    FROM (SELECT target, table_name, 'a mapping', 'drop_mapping' FROM muster._mapping WHERE group_name IS NULL
          UNION
          SELECT target, table_name, 'a column mapping', 'drop_column_mapping' FROM muster._column_mapping
          WHERE group_name IS NULL
          UNION
          SELECT target, table_name, 'a bound', 'drop_bounds' FROM muster._bound WHERE group_name IS NULL
          UNION
          SELECT member, table_name, 'a mirror', 'drop_mirror' FROM muster._mirror WHERE group_name IS NULL
          UNION
          SELECT unnest(members), NULL, format('group "%s"', name), 'alter_group' FROM muster._group
          WHERE name = coalesce(group_name, name)) n (target, table_name, what, cure)
    WHERE n.target NOT IN (SELECT name FROM muster._member UNION ALL SELECT name FROM muster._group)
    UNION ALL
    SELECT m.member, m.table_name, format('its mirror is on node "%s", which does not exist', m.node),
           'Drop it with muster.drop_mirror().'
    FROM muster._mirror m
    WHERE group_name IS NULL AND m.node NOT IN (SELECT name FROM muster._node UNION ALL SELECT 'hub')
    UNION ALL
    SELECT m.name, NULL, format('its node "%s" does not exist, so any node may read it', m.options ->> 'node'),
           'Add the node with muster.add_node(), or name another with muster.alter_member().'
    FROM muster._member m
    WHERE m.options ->> 'node' NOT IN (SELECT name FROM muster._node UNION ALL SELECT 'hub')
      AND m.name = ANY (CASE WHEN group_name IS NULL THEN ARRAY[m.name::text] ELSE muster._group_members(group_name) END);
END;
COMMENT ON FUNCTION muster._check_names IS 'What the set-up names, but is gone.';

CREATE FUNCTION muster._parse_condition(condition text, relation oid) RETURNS void
AS 'MODULE_PATHNAME', 'parse_condition_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._parse_condition IS 'Reads a condition on a table as a query reads a bound.';
REVOKE ALL ON FUNCTION muster._parse_condition FROM PUBLIC;

-- Nothing keeps a function, a type or an enum's label that they use from being dropped or renamed.
CREATE FUNCTION muster._check_expressions(targets text[]) RETURNS SETOF muster._problem
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    stored record;
BEGIN
    FOR stored IN
        SELECT e.*, f.relation FROM (
            SELECT target, table_name, predicate, 'its bound', 'set_bounds' FROM muster._bound
            WHERE target IN (SELECT unnest(targets))
            UNION ALL
            SELECT NULL, table_name, format(E'(%s\n) IS NULL', expression),
                   format('the default of column "%s"', column_name), 'set_default'
            FROM muster._default) e (target, table_name, condition, what, cure)
        JOIN (SELECT table_name, min(relation::oid) AS relation FROM muster._group_table GROUP BY 1) f USING (table_name)
    LOOP
        BEGIN
            PERFORM muster._parse_condition(stored.condition, stored.relation);
        EXCEPTION WHEN OTHERS THEN
            RETURN NEXT (stored.target, stored.table_name, format('%s is no longer valid: %s', stored.what, SQLERRM),
                         format('Set it again with muster.%s().', stored.cure))::muster._problem;
        END;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._check_expressions IS 'The defaults, and the bounds of these targets, that cannot be read.';

CREATE FUNCTION muster.check(group_name text DEFAULT NULL, deep bool DEFAULT false)
RETURNS TABLE (member text, table_name text, problem text, hint text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
#variable_conflict use_variable
DECLARE
    groups text[];
    members text[];
    problems muster._problem[];
BEGIN
    PERFORM muster._require_setup_rights();
    PERFORM muster._require_writable('check(deep => true)') WHERE deep;
    IF group_name IS NULL THEN
        groups := ARRAY(SELECT g.name FROM muster._group g);
        members := ARRAY(SELECT m.name FROM muster._member m WHERE m.enabled);
    ELSE
        PERFORM muster._require_known('group', group_name);
        groups := ARRAY[group_name];
        members := muster._group_members(group_name);
    END IF;
    problems := ARRAY(SELECT (u.member, NULL, u.problem, u.hint)::muster._problem FROM muster._unreachable(members) u);
    problems := problems || ARRAY(SELECT p FROM muster._check_expressions(groups || members) p);

    -- No query reads the global tables of a member that is in no group.
    members := ARRAY(SELECT unnest(muster._group_members(g)) FROM unnest(groups) g
                     EXCEPT SELECT p.member FROM unnest(problems) p WHERE p.table_name IS NULL);
    problems := problems || ARRAY(SELECT p FROM muster._table t, muster._check_table(t.name, members) p);
    problems := problems || ARRAY(SELECT (NULL, NULL, n.problem, n.hint)::muster._problem FROM muster._node_problems() n);
    IF deep THEN
        problems := problems || ARRAY(SELECT p FROM unnest(groups) g, muster._check_promises(g, problems) p);
    END IF;
    RETURN QUERY SELECT * FROM unnest(problems) UNION SELECT * FROM muster._check_names(group_name) ORDER BY 1, 2, 3;
END $$;
COMMENT ON FUNCTION muster.check IS
    'Everything that would fail a query; with deep, false promises too. No rows: all is well.';
