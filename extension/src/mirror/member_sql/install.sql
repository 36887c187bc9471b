-- The end of a DO block for a member of PostgreSQL 12 or later. Declared before it: tracker, the name of the trigger,
-- its function and its log; item, the mapping; relation, the mapping without computed columns; key and key_type; and
-- reader, the user that reads the mapping.
    tree text;
    -- A literal such as 'now' becomes another constant each time that it is parsed.
    moment constant text := '[''$][^a-z''$]*(now|today|tomorrow|yesterday)[^a-z''$]*[''$]';
    moments int;
    reason text;
    base regclass;
    key_column pg_attribute;
    tables oid[];
    target regclass;
    log text;
    signature text;
BEGIN
    -- PostgreSQL itself parses the mapping. Only a row-by-row function of one table changes just when that table does.
    EXECUTE format('CREATE TEMPORARY VIEW muster_mapping AS SELECT FROM %s m', item);
    EXECUTE format('CREATE TEMPORARY VIEW muster_key AS SELECT %I FROM %s m', key, relation);
    tree := (SELECT ev_action FROM pg_rewrite WHERE ev_class = 'pg_temp.muster_mapping'::regclass);
    tables := ARRAY(SELECT m[1]::oid FROM regexp_matches(tree, ':rtekind 0 :relid ([0-9]+)', 'g') m
                    WHERE m[1]::oid <> 'pg_temp.muster_mapping'::regclass);
    base := tables[1];
    SELECT a.* INTO key_column
    FROM pg_rewrite r, regexp_match(r.ev_action, '.*:resorigtbl ([0-9]+) :resorigcol ([0-9]+)') m, pg_attribute a
    WHERE r.ev_class = 'pg_temp.muster_key'::regclass AND (a.attrelid, a.attnum) = (m[1]::oid, m[2]::int2);
    moments := (SELECT count(*) FROM regexp_matches(item, moment, 'gi'));
    IF tree !~ '[{]COERCEVIAIO .*:resulttype (108[23]|1114|1184|1266) ' THEN
        moments := moments - (
            SELECT count(*) FROM regexp_matches(pg_get_viewdef('pg_temp.muster_mapping'), moment, 'gi'));
    END IF;
    DROP VIEW pg_temp.muster_mapping, pg_temp.muster_key;
    reason := CASE
        WHEN cardinality(tables) <> 1 THEN 'the mapping does not read exactly one table'
        WHEN tree ~ ':has(Aggs|WindowFuncs|TargetSRFs) true|:(groupClause|groupingSets|distinctClause) [(]'
          OR tree ~ ':(havingQual|limitCount|limitOffset) [{]'
            THEN 'the mapping groups, limits, repeats or numbers rows'
        WHEN tree ~ ':rtekind [2-9]|:(cteList|rowMarks) [(]|[{](SUBLINK|SETOPERATIONSTMT|TABLESAMPLECLAUSE) '
            THEN 'the mapping has a join, a subquery or another source of rows'
        WHEN tree ~ '[{](SQLVALUEFUNCTION|NEXTVALUEEXPR) |:varattno -' OR moments > 0
            THEN 'the mapping has a value that can change while the table does not'
        WHEN key_column.attrelid IS DISTINCT FROM base THEN format('the key "%s" is not a column of %s', key, base)
        ELSE (
            -- The stable functions that are listed depend only on settings, which every query compares.
            SELECT format('the mapping calls %s(), whose result can change while the table does not', p.proname)
            FROM regexp_matches(tree, 'funcid ([0-9]+)', 'g') m JOIN pg_proc p ON p.oid = m[1]::oid
            WHERE p.oid >= 16384 OR p.provolatile <> 'i' AND p.proname NOT IN (
                'concat', 'concat_ws', 'format', 'textanycat', 'anytextcat', 'array_to_string', 'to_char', 'to_json',
                'to_jsonb', 'json_build_object', 'jsonb_build_object', 'timestamptz', 'timestamp', 'date', 'date_trunc',
                'date_part', 'extract', 'timestamptz_pl_interval', 'timestamptz_mi_interval')
            LIMIT 1) END;

    tables := ARRAY(WITH RECURSIVE family (oid) AS (
        SELECT base::oid UNION SELECT i.inhrelid FROM pg_inherits i JOIN family f ON f.oid = i.inhparent) TABLE family);
    reason := coalesce(reason, (
        SELECT format('%s %s', c.oid::regclass, CASE
            WHEN c.relkind NOT IN ('r', 'p') THEN 'is not a table, so no trigger sees its rows change'
            WHEN c.relpersistence <> 'p' THEN 'is unlogged, so a crash would empty it unseen'
            ELSE 'has row-level security, whose policies can change its rows unseen' END)
        FROM pg_class c
        WHERE c.oid = ANY (tables) AND (c.relkind NOT IN ('r', 'p') OR c.relpersistence <> 'p' OR c.relrowsecurity)
        LIMIT 1));
    IF reason IS NOT NULL THEN
        RAISE feature_not_supported USING MESSAGE = reason;
    END IF;

    log := (SELECT format('%s.%I', relnamespace::regnamespace, tracker) FROM pg_class WHERE oid = base);
    signature := format('The changes that muster''s mirrors of table %s have yet to copy, by %I %s %s, in %s.',
                        base::oid, key_column.attname, key_type, key_column.attcollation, log);
    tables := ARRAY(SELECT oid FROM pg_class WHERE oid = ANY (tables) AND relkind = 'r' ORDER BY oid);
    IF obj_description(to_regclass(log), 'pg_class') = signature AND tables = ARRAY(
        SELECT tgrelid FROM pg_trigger WHERE tgname = tracker AND tgenabled = 'A' ORDER BY tgrelid)
        AND has_table_privilege(reader, to_regclass(log), 'DELETE')
        AND (SELECT has_table_privilege(proowner, to_regclass(log), 'INSERT') FROM pg_proc WHERE oid = to_regproc(log))
    THEN
        RETURN;
    END IF;

    -- Writers queue behind a lock that is waited for, so no wait is long.
    SET LOCAL lock_timeout = '100ms';
    FOR attempt IN REVERSE 50..1 LOOP
        BEGIN
            /* REMOVAL */
            EXECUTE format('CREATE TABLE %s (xid int8 DEFAULT pg_catalog.txid_current(), mark text,
                                             old_key %2$s %3$s, new_key %2$s %3$s)', log, key_type,
                           (SELECT format('COLLATE %s.%I', collnamespace::regnamespace, collname)
                            FROM pg_collation WHERE oid = key_column.attcollation));
            EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', log);
            EXECUTE format('GRANT SELECT, INSERT, UPDATE, DELETE ON %s TO %I', log, reader);
            EXECUTE format('COMMENT ON TABLE %s IS %L', log, signature);
            -- It names everything in full, since a search path of its own would cost each row. The inner block keeps
            -- writers going after the log is dropped or moved, or the key is renamed or retyped; it writes nothing, so
            -- it takes no transaction id.
            EXECUTE format('CREATE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS %L', log, format('
                DECLARE
                    old_key %2$s;
                    new_key %2$s;
                    has_log pg_catalog.bool;
                BEGIN
                    BEGIN
                        has_log := pg_catalog.has_table_privilege(pg_catalog.to_regclass(%1$L), ''INSERT'');
                        old_key := OLD.%3$I;
                        new_key := NEW.%3$I;
                    EXCEPTION WHEN OTHERS THEN
                        IF has_log THEN
                            INSERT INTO %1$s (mark) VALUES (''lost'');
                        END IF;
                        RETURN NULL;
                    END;
                    IF has_log IS NOT TRUE THEN
                        RETURN NULL;
                    ELSIF TG_OP OPERATOR(pg_catalog.=) ''INSERT'' THEN
                        old_key := new_key;
                    ELSIF TG_OP OPERATOR(pg_catalog.=) ''DELETE'' THEN
                        new_key := old_key;
                    END IF;
                    INSERT INTO %1$s (old_key, new_key) VALUES (old_key, new_key);
                    RETURN NULL;
                END', log, key_type, key_column.attname));
            EXECUTE format('REVOKE ALL ON FUNCTION %s() FROM PUBLIC', log);
            FOREACH target IN ARRAY tables LOOP
                EXECUTE format('CREATE TRIGGER %I AFTER INSERT OR UPDATE OR DELETE ON %s
                                FOR EACH ROW EXECUTE FUNCTION %s()', tracker, target, log);
                EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', target, tracker);
            END LOOP;
            RETURN;
        EXCEPTION WHEN lock_not_available THEN
            IF attempt = 1 THEN
                RAISE;
            END IF;
        END;
        PERFORM pg_sleep(0.1);
    END LOOP;
END
