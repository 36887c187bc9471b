-- Testing promises against the data, with ordinary queries that members do most of. They read a temporary table like
-- the group's own, except that it always has `_member`, which a replicated table lacks.

CREATE FUNCTION muster._create_probe(group_name text, table_name text) RETURNS regclass
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    probe text := format('pg_temp.%I', 'muster_probe_' || md5(table_name));
BEGIN
    IF to_regclass(probe) IS NULL THEN
        EXECUTE format('CREATE FOREIGN TABLE %s (%s) SERVER muster_fleet OPTIONS (group_name %L, table_name %L)', probe,
                       concat_ws(', ', nullif(muster._columns_sql(muster._columns(table_name)), ''), '_member text'),
                       group_name, table_name);
    END IF;
    RETURN probe;
END $$;
COMMENT ON FUNCTION muster._create_probe IS 'A temporary table over a group''s members, which the caller must undo.';

CREATE TYPE muster._problem AS (member text, table_name text, problem text, hint text);
COMMENT ON TYPE muster._problem IS 'A row of check().';

CREATE FUNCTION muster._check_bound(group_name text, members text[], table_name text, predicate text)
RETURNS SETOF muster._problem LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    violations text := format('FROM %s probe WHERE (%s) IS NOT TRUE AND _member = ANY ($1)',
                              muster._create_probe(group_name, table_name), predicate);
    culprit record;
    example text;
BEGIN
    FOR culprit IN EXECUTE format('SELECT _member, count(*) %s GROUP BY 1', violations) USING members LOOP
        EXECUTE format('SELECT to_jsonb(r.*) - ''_member'' FROM (SELECT * %s LIMIT 1) r', violations)
        INTO example USING ARRAY[culprit._member];
        RETURN NEXT (culprit._member, table_name,
                     format('the bound %s does not hold for %s of its rows, such as %s',
                            predicate, culprit.count, left(example, 300)),
                     'Queries may miss these rows. Correct the bound with muster.set_bounds(), or move the rows.'
                    )::muster._problem;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._check_bound IS 'The members that have rows outside a bound.';

CREATE FUNCTION muster._check_colocation(group_name text, members text[], set_id int)
RETURNS SETOF muster._problem LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    ranges text;
    keys text;
    names text;
BEGIN
    SELECT string_agg(format('SELECT _member, min(%I) AS low, max(%1$I) AS high %s GROUP BY 1',
                             l.column_name, s.source), ' UNION ALL '),
           string_agg(format('SELECT _member, %I AS key, %L::text AS table_name %s GROUP BY 1, 2',
                             l.column_name, l.table_name, s.source), ' UNION ALL '),
           string_agg(l.table_name || '.' || l.column_name, ', ')
    INTO ranges, keys, names
    FROM muster._colocation l,
         format('FROM %s WHERE %I IS NOT NULL AND _member = ANY ($1)',
                muster._create_probe(group_name, l.table_name), l.column_name) s (source)
    WHERE l.set_id = set_id;

    -- A member whose range of keys meets no other's need not send them.
    BEGIN
        EXECUTE format('
            SELECT coalesce(array_agg(_member), ''{}'') FROM (
                SELECT _member, low <= max(high) OVER (w ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
                                OR high >= lead(low) OVER w AS meets
                FROM (SELECT _member, min(low) AS low, max(high) AS high FROM (%s) r GROUP BY 1) r
                WINDOW w AS (ORDER BY low)) r
            WHERE meets', ranges) INTO members USING members;
    EXCEPTION WHEN undefined_function THEN
        NULL; -- The type has no min().
    END;

    RETURN QUERY EXECUTE format('
        SELECT DISTINCT ON (last) last, table_name,
               format(''the value %%s of %%s is on this member and on "%%s"'', left(key::text, 300), $2, first), $3
        FROM (SELECT key, min(_member) AS first, max(_member) AS last,
                     (array_agg(table_name ORDER BY _member DESC, table_name))[1] AS table_name
              FROM (%s) k GROUP BY key HAVING min(_member) <> max(_member)) shared
        ORDER BY last, key', keys)
    USING members, names, 'Joins and groupings by it may be wrong. Move the rows, or call muster.drop_colocation().';
END $$;
COMMENT ON FUNCTION muster._check_colocation IS 'The members that share a key with another.';

-- Members are sent only what no setting affects. That rules out the text of a date or a float, but not its binary form.
CREATE FUNCTION muster._digest_sql(col muster._column) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp
RETURN (SELECT CASE WHEN t.typcategory IN ('B', 'D', 'T', 'I', 'V')
                        OR t.typname IN ('float4', 'float8', 'bytea', 'jsonb')
                    THEN format('coalesce(md5(%s(%I)), ''-'')', t.typsend, col.name)
                    ELSE format('coalesce(md5(%I::text COLLATE "C"), ''-'')', col.name) END
        FROM muster._base_type(col.type_oid, col.typmod) b
        LEFT JOIN pg_type t ON t.oid = b.type_oid AND t.oid < 10000);
COMMENT ON FUNCTION muster._digest_sql IS 'An expression for a digest of a column''s value.';

CREATE FUNCTION muster._check_replicated(group_name text, members text[], table_name text)
RETURNS SETOF muster._problem LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    probe regclass := muster._create_probe(group_name, table_name);
    row_text text := (
        SELECT coalesce(string_agg(format('quote_nullable(%I::text COLLATE "C")', c.name), ' || '', '' || '), '''''')
        FROM unnest(muster._columns(table_name)) c);
    digests text := (SELECT coalesce(string_agg(muster._digest_sql(c), ' || '), '''''')
                     FROM unnest(muster._columns(table_name)) c);
    odd record;
    example text;
BEGIN
    members := ARRAY(SELECT m FROM unnest(members) m WHERE muster._mapping_item(table_name, m) IS NOT NULL);
    -- The most common contents count as the right ones.
    FOR odd IN EXECUTE format('
        WITH sums AS (
            SELECT _member, count(*) AS rows,
                   sum(translate(substr(md5(%s), 1, 18), ''abcdef'', ''012345'')::bigint) AS checksum
            FROM %s WHERE _member = ANY ($1) GROUP BY 1),
        contents AS (
            SELECT _member, coalesce(rows, 0) AS rows, checksum FROM unnest($1) m (_member)
            LEFT JOIN sums USING (_member)),
        usual AS (SELECT min(_member) AS _member, rows, checksum FROM contents GROUP BY 2, 3
                  ORDER BY count(*) DESC, 1 LIMIT 1)
        SELECT c._member, c.rows, u._member AS usual_member, u.rows AS usual_rows
        FROM contents c, usual u WHERE c.checksum IS DISTINCT FROM u.checksum', digests, probe) USING members
    LOOP
        EXECUTE format('
            SELECT CASE WHEN surplus > 0 THEN ''has the extra row ('' ELSE ''lacks the row ('' END
                   || left(r, 300) || '')''
            FROM (SELECT r, sum(CASE _member WHEN $1 THEN 1 ELSE -1 END) AS surplus
                  FROM (SELECT _member, %s AS r FROM %s WHERE _member IN ($1, $2)) t GROUP BY r) d
            WHERE surplus <> 0 ORDER BY surplus DESC, r LIMIT 1', row_text, probe)
        INTO example USING odd._member, odd.usual_member;
        RETURN NEXT (odd._member, table_name,
                     format('its %s rows differ from the %s of member "%s": it %s',
                            odd.rows, odd.usual_rows, odd.usual_member, coalesce(example, 'is being changed')),
                     'Queries may read either. Make them equal, or call muster.drop_replicated().')::muster._problem;
    END LOOP;
END $$;
COMMENT ON FUNCTION muster._check_replicated IS 'The members whose rows differ from most others''.';

CREATE FUNCTION muster._check_promises(group_name text, known muster._problem[]) RETURNS SETOF muster._problem
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET muster.trust_promises = off SET muster.on_member_error = error
AS $$
DECLARE
    promise record;
    problems muster._problem[] := '{}';
BEGIN
    FOR promise IN
        SELECT p.kind, p.tables, p.predicate, p.set_id, ARRAY(
                   SELECT unnest(p.members) EXCEPT
                   SELECT k.member FROM unnest(known) k
                   WHERE k.table_name IS NULL OR k.table_name = ANY (p.tables)) AS members
        FROM (SELECT 'bounds' AS kind, ARRAY[b.table_name] AS tables, b.predicate, NULL::int AS set_id,
                     array_agg(m.member) AS members
              FROM muster._bound b, unnest(muster._members_of(b.target)) m (member)
              WHERE m.member IN (SELECT unnest(muster._group_members(group_name))) GROUP BY b.table_name, b.predicate
              UNION ALL
              SELECT 'colocation', array_agg(l.table_name), NULL, l.set_id, muster._group_members(group_name)
              FROM muster._colocation l GROUP BY l.set_id
              UNION ALL
              SELECT 'replication', ARRAY[t.name], NULL, NULL, muster._group_members(group_name)
              FROM muster._table t WHERE t.replicated) p
    LOOP
        CONTINUE WHEN promise.members = '{}';
        -- Outside the next block, whose failure would undo them.
        PERFORM muster._create_probe(group_name, t) FROM unnest(promise.tables) t;
        BEGIN
            problems := problems || CASE promise.kind
                WHEN 'bounds' THEN
                    ARRAY(SELECT muster._check_bound(group_name, promise.members, promise.tables[1], promise.predicate))
                WHEN 'colocation'
                    THEN ARRAY(SELECT muster._check_colocation(group_name, promise.members, promise.set_id))
                ELSE ARRAY(SELECT muster._check_replicated(group_name, promise.members, promise.tables[1]))
            END;
        EXCEPTION WHEN OTHERS THEN
            problems := problems || (CASE WHEN cardinality(promise.members) = 1 THEN promise.members[1] END,
                                     promise.tables[1], format('its %s could not be tested: %s', promise.kind, SQLERRM),
                                     'Cure that, and check again.')::muster._problem;
        END;
    END LOOP;
    RAISE SQLSTATE 'MU000';
EXCEPTION WHEN SQLSTATE 'MU000' THEN
    RETURN QUERY SELECT * FROM unnest(problems);
END $$;
COMMENT ON FUNCTION muster._check_promises IS
    'Tests every promise on the members of a group that have no known problem.';
