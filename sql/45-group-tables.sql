-- Keeping each group's foreign tables in step with the global tables' definitions. Statements run as the owner of what
-- they change, so a group's tables belong to its owner and get that role's default privileges, whoever adds them.

CREATE FUNCTION muster._fill_groups(only_group text, only_table text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    missing record;
BEGIN
    FOR missing IN
        SELECT g.name AS group_name, t.name AS table_name, n.nspowner AS owner,
               NOT has_server_privilege(n.nspowner, 'muster_fleet', 'USAGE') AS needs_server,
               concat_ws(', ', nullif(muster._columns_sql(muster._columns(t.name)), ''),
                         CASE WHEN NOT t.replicated THEN '_member text' END) AS columns
        FROM muster._group g JOIN pg_namespace n ON n.nspname = g.name, muster._table t
        WHERE g.name = coalesce(only_group, g.name) AND t.name = coalesce(only_table, t.name)
    LOOP
        -- An owner who has lost the set-up rights must not block everyone else's new tables.
        IF missing.needs_server THEN
            EXECUTE format('GRANT USAGE ON FOREIGN SERVER muster_fleet TO %s', missing.owner::regrole);
        END IF;
        PERFORM muster._execute_as(missing.owner, format(
            'CREATE FOREIGN TABLE %I.%I (%s) SERVER muster_fleet OPTIONS (group_name %1$L, table_name %2$L)',
            missing.group_name, missing.table_name, missing.columns));
        IF missing.needs_server THEN
            EXECUTE format('REVOKE USAGE ON FOREIGN SERVER muster_fleet FROM %s', missing.owner::regrole);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._fill_groups IS 'Creates the foreign tables of a new group, or those of a new global table.';

CREATE FUNCTION muster._require_room_for_member(table_name text, columns muster._column[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM unnest(columns) c WHERE c.name = '_member') THEN
        RAISE reserved_name USING
            MESSAGE = format('global table "%s" cannot declare a column "_member"', table_name),
            DETAIL = 'muster adds that column itself.';
    ELSIF cardinality(columns) > 1599 THEN
        RAISE too_many_columns USING
            MESSAGE = format('global table "%s" can have at most 1599 columns', table_name),
            DETAIL = 'PostgreSQL allows a table 1600, and one of them is "_member".';
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_room_for_member IS 'Refuses columns that leave no room for _member.';

CREATE FUNCTION muster._define_table(table_name text, columns muster._column[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._require_valid_name('global table', table_name),
            muster._require_room_for_member(table_name, columns);
    INSERT INTO muster._table (name) VALUES (table_name);
    EXECUTE format('CREATE TYPE muster_tables.%I AS (%s)', table_name, muster._columns_sql(columns));
    PERFORM muster._fill_groups(NULL, table_name);
END $$;
COMMENT ON FUNCTION muster._define_table IS 'Creates a global table, in every group.';

-- PostgreSQL adds columns only at the end and views refer to columns by number, so `_member` is added anew and the
-- views that use it are defined again, in place.
CREATE FUNCTION muster._add_columns(relation regclass, owner oid, columns muster._column[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET datestyle = ISO SET extra_float_digits = 3 AS $$
DECLARE
    alter_it text := format('ALTER FOREIGN TABLE ONLY %s ', relation);
    additions text := (SELECT string_agg('ADD ' || muster._columns_sql(ARRAY[c]), ', ') FROM unnest(columns) c);
    old_column record;
    view_owners oid[];
    view_statements text[];
    grants text;
    detail text;
BEGIN
    SELECT attnum, attacl, col_description(relation, attnum) AS comment INTO old_column
    FROM pg_attribute WHERE attrelid = relation AND attname = '_member';
    IF NOT FOUND THEN
        PERFORM muster._execute_as(owner, alter_it || additions);
        RETURN;
    END IF;
    SELECT array_agg(v.relowner ORDER BY v.oid),
           array_agg(format('CREATE OR REPLACE VIEW %s %s AS %s', v.oid::regclass, (
               SELECT 'WITH (' || string_agg(format('%I = %L', option_name, option_value), ', ') || ')'
               FROM pg_options_to_table(v.reloptions)), pg_get_viewdef(v.oid)) ORDER BY v.oid)
    INTO view_owners, view_statements
    FROM pg_class v
    WHERE v.relkind = 'v' AND v.oid IN (
        SELECT r.ev_class FROM pg_depend d JOIN pg_rewrite r ON d.classid = r.tableoid AND d.objid = r.oid
        WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = relation AND d.refobjsubid = old_column.attnum);
    SELECT string_agg(format('; GRANT %s (_member) ON %s TO %s %s', privilege_type, relation,
                             CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
                             CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END), '')
    INTO grants FROM aclexplode(old_column.attacl);

    PERFORM muster._execute_as(owner, alter_it || 'RENAME _member TO _member_before');
    PERFORM muster._execute_as(owner, concat(alter_it, additions, ', ADD _member text', grants,
        format('; COMMENT ON COLUMN %s._member IS %L', relation, old_column.comment)));
    PERFORM muster._execute_as(v.owner, v.statement) FROM unnest(view_owners, view_statements) v (owner, statement);
    PERFORM muster._execute_as(owner, alter_it || 'DROP _member_before');
EXCEPTION WHEN dependent_objects_still_exist THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RAISE dependent_objects_still_exist USING
        MESSAGE = format('cannot add a column to %s because something other than a view uses its "_member"', relation),
        DETAIL = replace(detail, '_member_before', '_member'),
        HINT = 'Drop them and create them again. Built on a view of the table instead, they would survive.';
END $$;
COMMENT ON FUNCTION muster._add_columns IS 'Adds columns to a group''s table, ahead of _member.';

CREATE FUNCTION muster._reshape_table(table_name text, columns muster._column[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    old_columns muster._column[] := muster._columns(table_name);
    added muster._column[] := ARRAY(SELECT c FROM unnest(columns) c WHERE c.old_name IS NULL);
    change record;
BEGIN
    PERFORM muster._require_known('global table', table_name), muster._require_room_for_member(table_name, columns);
    FOR change IN
        SELECT 1, 'DROP' AS verb, quote_ident(o.name) AS rest FROM unnest(old_columns) o
        WHERE NOT EXISTS (SELECT FROM unnest(columns) c WHERE c.old_name = o.name)
        UNION ALL
        SELECT 2, 'RENAME', format('%I TO %I', c.old_name, c.name) FROM unnest(columns) c WHERE c.old_name <> c.name
        UNION ALL
        SELECT 3, 'ALTER', format('%I TYPE %s', c.name, muster._type_sql(c))
        FROM unnest(columns) c JOIN unnest(old_columns) o ON o.name = c.old_name
        WHERE muster._type_sql(c) <> muster._type_sql(o)
        ORDER BY 1
    LOOP
        EXECUTE format('ALTER TYPE muster_tables.%I %s ATTRIBUTE %s', table_name, change.verb, change.rest);
        -- ONLY refuses a table that has children, whose rows a change could rewrite with the owner's rights.
        PERFORM muster._execute_as(
            t.owner, format('ALTER FOREIGN TABLE ONLY %s %s COLUMN %s', t.relation, change.verb, change.rest))
        FROM muster._group_table t WHERE t.table_name = table_name;
    END LOOP;
    IF added <> '{}' THEN
        EXECUTE format('ALTER TYPE muster_tables.%I %s', table_name, (
            SELECT string_agg('ADD ATTRIBUTE ' || muster._columns_sql(ARRAY[c]), ', ') FROM unnest(added) c));
        PERFORM muster._add_columns(t.relation, t.owner, added) FROM muster._group_table t
        WHERE t.table_name = table_name;
    END IF;
END $$;
COMMENT ON FUNCTION muster._reshape_table IS 'Gives a global table these columns, in every group.';

CREATE FUNCTION muster._set_replicated(table_name text, replicated bool) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    UPDATE muster._table t SET replicated = replicated WHERE t.name = table_name AND t.replicated <> replicated;
    IF FOUND THEN
        PERFORM muster._execute_as(t.owner, format('ALTER FOREIGN TABLE ONLY %s %s', t.relation,
            CASE WHEN replicated THEN 'DROP _member' ELSE 'ADD _member text' END))
        FROM muster._group_table t WHERE t.table_name = table_name;
    END IF;
END $$;
COMMENT ON FUNCTION muster._set_replicated IS 'Takes _member from a global table, or gives it back, in every group.';

CREATE FUNCTION muster._remove_table(table_name text, cascade bool) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._require_known('global table', table_name);
    PERFORM muster._execute_as(
        t.owner, format('DROP FOREIGN TABLE %s %s', t.relation, CASE WHEN cascade THEN 'CASCADE' END))
    FROM muster._group_table t WHERE t.table_name = table_name;
    EXECUTE format('DROP TYPE IF EXISTS muster_tables.%I', table_name);
    DELETE FROM muster._table t WHERE t.name = table_name;
END $$;
COMMENT ON FUNCTION muster._remove_table IS 'Drops a global table, in every group.';

REVOKE ALL ON FUNCTION muster._fill_groups, muster._define_table, muster._add_columns, muster._reshape_table,
    muster._set_replicated, muster._remove_table FROM PUBLIC;
