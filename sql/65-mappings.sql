-- How members yield global tables. Queries and expressions for a member are in its own dialect, so the hub stores them
-- as they are, and check() says whether they run.

CREATE FUNCTION muster._require_sql(argument text, value text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF value !~ '[^[:space:];]' THEN
        RAISE invalid_parameter_value USING MESSAGE = format('argument "%s" must not be empty', argument);
    END IF;
END $$;
COMMENT ON FUNCTION muster._require_sql IS 'Refuses blank SQL.';

CREATE FUNCTION muster.map(table_name text, member text, query text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change(), muster._require_known('global table', table_name),
            muster._require_known('member or group', member), muster._require_sql('query', query);
    INSERT INTO muster._mapping VALUES (table_name, member, query)
    ON CONFLICT ON CONSTRAINT _mapping_pkey DO UPDATE SET query = excluded.query, author = excluded.author;
END $$;
COMMENT ON FUNCTION muster.map IS
    'Sets the SELECT by which a member or group yields a table. NULL: it has no such rows.';

CREATE FUNCTION muster.drop_mapping(table_name text, member text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._begin_change();
    DELETE FROM muster._mapping m WHERE m.table_name = table_name AND m.target = member;
    PERFORM muster._require_dropped(FOUND, format('mapping of "%s" for "%s"', table_name, member), 'muster.mappings');
END $$;
COMMENT ON FUNCTION muster.drop_mapping IS 'Undoes map.';

CREATE FUNCTION muster.map_column(table_name text, member text, column_name text, expression text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change(), muster._require_column(table_name, column_name),
            muster._require_known('member or group', member),
            muster._require('expression', expression), muster._require_sql('expression', expression);
    INSERT INTO muster._column_mapping VALUES (table_name, member, column_name, expression)
    ON CONFLICT ON CONSTRAINT _column_mapping_pkey
    DO UPDATE SET expression = excluded.expression, author = excluded.author;
END $$;
COMMENT ON FUNCTION muster.map_column IS 'Sets the expression by which a member or group yields one column.';

CREATE FUNCTION muster.drop_column_mapping(table_name text, member text, column_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._begin_change();
    DELETE FROM muster._column_mapping m
    WHERE m.table_name = table_name AND m.target = member AND m.column_name = column_name;
    PERFORM muster._require_dropped(
        FOUND, format('mapping of column "%s" of "%s" for "%s"', column_name, table_name, member), 'muster.mappings');
END $$;
COMMENT ON FUNCTION muster.drop_column_mapping IS 'Undoes map_column.';

CREATE FUNCTION muster._set_default(table_name text, column_name text, expression text, path text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change(), muster._require('expression', expression),
            muster._require_sql('expression', expression);
    expression := muster._parse_default(table_name, muster._require_column(table_name, column_name), expression, path);
    INSERT INTO muster._default VALUES (table_name, column_name, expression)
    ON CONFLICT ON CONSTRAINT _default_pkey DO UPDATE SET expression = excluded.expression;
END $$;
COMMENT ON FUNCTION muster._set_default IS 'set_default, given the caller''s search path.';

CREATE FUNCTION muster.set_default(table_name text, column_name text, expression text) RETURNS void
LANGUAGE sql
BEGIN ATOMIC SELECT muster._set_default(table_name, column_name, expression, current_setting('search_path')); END;
COMMENT ON FUNCTION muster.set_default IS 'Sets the value of a column on members that lack it, for as long as they do.';

CREATE FUNCTION muster.drop_default(table_name text, column_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._begin_change();
    DELETE FROM muster._default d WHERE d.table_name = table_name AND d.column_name = column_name;
    PERFORM muster._require_dropped(
        FOUND, format('default for column "%s" of "%s"', column_name, table_name), 'muster.columns');
END $$;
COMMENT ON FUNCTION muster.drop_default IS 'Undoes set_default.';
