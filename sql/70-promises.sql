-- Promises about where rows are. The planner trusts them, and check(deep => true) tests them.

CREATE FUNCTION muster._set_bounds(table_name text, member text, predicate text, path text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change(), muster._require_known('global table', table_name),
            muster._require_known('member or group', member),
            muster._require('predicate', predicate), muster._require_sql('predicate', predicate);
    predicate := muster._parse_predicate(table_name, predicate, path);
    INSERT INTO muster._bound VALUES (table_name, member, predicate)
    ON CONFLICT ON CONSTRAINT _bound_pkey DO UPDATE SET predicate = excluded.predicate;
END $$;
COMMENT ON FUNCTION muster._set_bounds IS 'set_bounds, given the caller''s search path.';

CREATE FUNCTION muster.set_bounds(table_name text, member text, predicate text) RETURNS void
LANGUAGE sql BEGIN ATOMIC SELECT muster._set_bounds(table_name, member, predicate, current_setting('search_path')); END;
COMMENT ON FUNCTION muster.set_bounds IS 'Promises that the rows of a member or group satisfy a predicate.';

CREATE FUNCTION muster.drop_bounds(table_name text, member text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
BEGIN
    PERFORM muster._begin_change();
    DELETE FROM muster._bound b WHERE b.table_name = table_name AND b.target = member;
    PERFORM muster._require_dropped(FOUND, format('bound of "%s" for "%s"', table_name, member), 'muster.promises');
END $$;
COMMENT ON FUNCTION muster.drop_bounds IS 'Undoes set_bounds.';

-- Names may hold dots, so the text is matched whole and never split.
CREATE FUNCTION muster._find_columns(columns text[]) RETURNS SETOF muster._table_column
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    wanted text;
    matches bigint;
BEGIN
    IF coalesce(cardinality(columns), 0) = 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'at least one column is needed';
    END IF;
    FOR wanted IN SELECT DISTINCT unnest(columns) LOOP
        RETURN QUERY SELECT * FROM muster._table_column c WHERE c.table_name || '.' || c.name = wanted;
        GET DIAGNOSTICS matches = ROW_COUNT;
        IF matches = 0 THEN
            RAISE undefined_column USING
                MESSAGE = format('"%s" is not a column of a global table', wanted),
                HINT = 'Write table.column, with no group and no quotes.';
        ELSIF matches > 1 THEN
            RAISE ambiguous_column USING MESSAGE = format('"%s" names more than one column', wanted);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._find_columns IS 'The columns that are named as table.column.';

CREATE FUNCTION muster._colocation_set(columns text[]) RETURNS int
LANGUAGE sql STABLE
RETURN (SELECT min(set_id) FROM (SELECT set_id, array_agg(table_name || '.' || column_name) AS names
                                 FROM muster._colocation GROUP BY set_id) s
        WHERE names @> columns AND names <@ columns);
COMMENT ON FUNCTION muster._colocation_set IS 'The set that has exactly these columns.';

CREATE FUNCTION muster.colocate(VARIADIC columns text[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    replicated_table text;
    values_sql text;
BEGIN
    PERFORM muster._begin_change();
    SELECT min(t.name) FILTER (WHERE t.replicated), string_agg(format('SELECT (SELECT NULL::%s WHERE false)',
                                                                      format_type(c.type_oid, c.typmod)), ' UNION ')
    INTO replicated_table, values_sql
    FROM muster._find_columns(columns) c JOIN muster._table t ON t.name = c.table_name;
    IF replicated_table IS NOT NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('global table "%s" is replicated, so its values are on every member', replicated_table),
            HINT = 'Leave it out: a replicated table joins with any other inside each member.';
    END IF;
    BEGIN
        EXECUTE format('SELECT DISTINCT * FROM (%s) v', values_sql);
    EXCEPTION WHEN datatype_mismatch OR cannot_coerce OR undefined_function THEN
        RAISE datatype_mismatch USING
            MESSAGE = format('the values of %s cannot be compared', array_to_string(columns, ', ')), DETAIL = SQLERRM;
    END;
    IF muster._colocation_set(columns) IS NULL THEN
        INSERT INTO muster._colocation
        SELECT (SELECT coalesce(max(set_id), 0) + 1 FROM muster._colocation), c.table_name, c.name
        FROM muster._find_columns(columns) c;
    END IF;
END $$;
COMMENT ON FUNCTION muster.colocate IS 'Promises that equal values of these columns are always on the same member.';

CREATE FUNCTION muster.drop_colocation(VARIADIC columns text[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change();
    DELETE FROM muster._colocation WHERE set_id = (SELECT muster._colocation_set(columns));
    PERFORM muster._require_dropped(
        FOUND, 'colocation of exactly ' || array_to_string(columns, ', '), 'muster.promises');
END $$;
COMMENT ON FUNCTION muster.drop_colocation IS 'Undoes the colocate of the same columns.';

CREATE FUNCTION muster.set_replicated(table_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    detail text;
BEGIN
    PERFORM muster._begin_change(), muster._require_known('global table', table_name);
    IF EXISTS (SELECT FROM muster._colocation l WHERE l.table_name = table_name) THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('global table "%s" is colocated, so each of its keys is on one member', table_name),
            HINT = 'Call muster.drop_colocation() first.';
    END IF;
    PERFORM muster._set_replicated(table_name, true);
EXCEPTION WHEN dependent_objects_still_exist THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RAISE dependent_objects_still_exist USING
        MESSAGE = format('cannot make "%s" replicated because other objects depend on its "_member"', table_name),
        DETAIL = detail, HINT = 'Change or drop those objects first.';
END $$;
COMMENT ON FUNCTION muster.set_replicated IS 'Promises that every member holds the same rows, which groups show once.';

CREATE FUNCTION muster.drop_replicated(table_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._begin_change();
    PERFORM muster._set_replicated(name, false) FROM muster._table WHERE name = table_name AND replicated;
    PERFORM muster._require_dropped(FOUND, format('replicated table "%s"', table_name), 'muster.promises');
END $$;
COMMENT ON FUNCTION muster.drop_replicated IS 'Undoes set_replicated: the table shows each member''s rows again.';
