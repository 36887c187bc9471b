-- For a member of PostgreSQL 12 or later: a digest of all but writes that can change the rows of some tables, or NULL
-- if a write could go unseen; and whether they are one table whose pages can be read by range. TRUNCATE and every
-- rewrite give a table a new file. The words in capitals and braces are filled in.
SELECT CASE WHEN pg_catalog.bool_and({TRACKER} IS NULL OR c.relkind = 'p' OR t.tgenabled IS NOT DISTINCT FROM 'A'
                 AND c.relpersistence = 'p' AND NOT c.relrowsecurity
                 AND (SELECT pg_catalog.has_schema_privilege(p.proowner, p.pronamespace, 'USAGE')
                      FROM pg_catalog.pg_proc p WHERE p.oid = t.tgfoid)) IS NOT FALSE
             AND ({LOG} IS NULL OR pg_catalog.has_table_privilege(pg_catalog.to_regclass({LOG}), 'SELECT'))
       THEN pg_catalog.md5(pg_catalog.concat(
           pg_catalog.string_agg(pg_catalog.concat_ws(' ',
               c.oid, pg_catalog.pg_relation_filenode(c.oid), c.relrowsecurity, t.xmin,
               CASE WHEN {BY_PATH} THEN pg_catalog.pg_table_is_visible(c.oid) END,
               (SELECT p.xmin FROM pg_catalog.pg_proc p WHERE p.oid = t.tgfoid),
               (SELECT pg_catalog.max(r.xmin::text) FROM pg_catalog.pg_rewrite r WHERE r.ev_class = c.oid),
               ARRAY(SELECT i.inhparent FROM pg_catalog.pg_inherits i WHERE i.inhrelid = c.oid ORDER BY 1),
               ARRAY(SELECT p.xmin::text FROM pg_catalog.pg_policy p WHERE p.polrelid = c.oid ORDER BY p.oid),
               ARRAY(SELECT (a.attnum, a.attname, a.atttypid, a.atttypmod, a.attcollation,
                             CASE WHEN a.attgenerated <> '' THEN a.xmin END,
                             CASE WHEN a.atttypid >= 16384 THEN (
                                 -- Renaming an enum's value changes rows, also inside arrays and domains.
                                 SELECT pg_catalog.sum(pg_catalog.hashtext(e.oid || ' ' || e.enumlabel))
                                 FROM pg_catalog.pg_enum e) END,
                             (SELECT y.typrelid || ' ' || pg_catalog.sum(f.xmin::text::int8)
                              FROM pg_catalog.pg_type y JOIN pg_catalog.pg_attribute f ON f.attrelid = y.typrelid
                              WHERE a.atttypid >= 16384 AND y.oid = a.atttypid GROUP BY y.typrelid))
                     FROM pg_catalog.pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 ORDER BY a.attnum)),
               ', ' ORDER BY c.oid),
           -- The trigger logs nothing while the log has another name, or may not be written.
           (SELECT (pg_catalog.pg_relation_filenode(l.oid), l.xmin, n.xmin)
            FROM pg_catalog.pg_class l JOIN pg_catalog.pg_namespace n ON n.oid = l.relnamespace
            WHERE l.oid = pg_catalog.to_regclass({LOG})),
           pg_catalog.current_setting('TimeZone'), pg_catalog.current_setting('DateStyle'),
           pg_catalog.current_setting('lc_monetary'), pg_catalog.current_setting('lc_numeric'),
           pg_catalog.current_setting('lc_time'))) END,
       pg_catalog.count(*) = 1 AND pg_catalog.bool_and(c.relkind = 'r')
           AND pg_catalog.current_setting('server_version_num')::int >= 140000
FROM pg_catalog.pg_class c
LEFT JOIN pg_catalog.pg_trigger t ON t.tgrelid = c.oid AND t.tgname = {TRACKER}
WHERE c.oid = ANY (ARRAY(
    WITH RECURSIVE family (oid) AS (
        SELECT pg_catalog.to_regclass(name)::oid FROM pg_catalog.unnest({TABLES}::text[]) name
        UNION SELECT i.inhrelid FROM pg_catalog.pg_inherits i JOIN family f ON f.oid = i.inhparent)
    TABLE family))
