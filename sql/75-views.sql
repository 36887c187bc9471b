-- The set-up as users see it. No view reads a user mapping, so none can show a password.

CREATE VIEW muster.members AS
SELECT m.name::text, m.kind,
       coalesce(m.options ->> 'host', m.options ->> 'hostaddr') AS host, m.options ->> 'port' AS port,
       m.options ->> 'dbname' AS database, m.options ->> 'schema_name' AS schema_name,
       coalesce(m.options ->> 'labels', '{}')::jsonb AS labels, m.options ->> 'node' AS node, m.enabled,
       coalesce(g.groups, '{}') AS groups, pg_get_userbyid(m.owner) AS owner
FROM muster._member m
-- A full join is never a nested loop, which the planner would choose for what it takes to be a few servers.
FULL JOIN (SELECT member, array_agg(group_name ORDER BY group_name) AS groups FROM muster._membership GROUP BY member) g
    ON g.member = m.name::text COLLATE "default"
WHERE num_nulls(m.name) = 0;
COMMENT ON VIEW muster.members IS 'The members, and the groups that each is in.';

CREATE VIEW muster.nodes AS
SELECT name::text, coalesce(options ->> 'host', options ->> 'hostaddr') AS host, options ->> 'port' AS port,
       options ->> 'dbname' AS database, enabled, pg_get_userbyid(owner) AS owner
FROM muster._node
UNION ALL
SELECT 'hub', NULL, NULL, current_database(), true, NULL;
COMMENT ON VIEW muster.nodes IS 'The nodes, with the hub.';

CREATE VIEW muster.groups AS
SELECT g.name, muster._group_members(g.name) AS members, g.members AS listed, g.names, g.labels, g.security_invoker,
       pg_get_userbyid(n.nspowner) AS owner
FROM muster._group g LEFT JOIN pg_namespace n ON n.nspname = g.name;
COMMENT ON VIEW muster.groups IS 'The groups, with their present members and the rule that chooses them.';

CREATE VIEW muster.columns AS
SELECT c.table_name, c.name, row_number() OVER (PARTITION BY c.table_name ORDER BY c.number)::int AS number,
       muster._type_sql((c.name, c.type_oid, c.typmod, c.collation_oid, NULL)) AS type, d.expression AS default_value
FROM muster._table_column c LEFT JOIN muster._default d ON (d.table_name, d.column_name) = (c.table_name, c.name);
COMMENT ON VIEW muster.columns IS 'The columns of global tables, with their values on members that lack them.';

CREATE VIEW muster.tables AS
SELECT t.name, coalesce(c.columns, '') AS columns, t.replicated
FROM muster._table t
LEFT JOIN (SELECT table_name, string_agg(format('%I %s', name, type), ', ' ORDER BY number) AS columns
           FROM muster.columns GROUP BY table_name) c ON c.table_name = t.name;
COMMENT ON VIEW muster.tables IS 'The global tables.';

CREATE VIEW muster.mappings AS
SELECT table_name, target AS member, NULL AS column_name, query, author FROM muster._mapping
UNION ALL
SELECT table_name, target, column_name, expression, author FROM muster._column_mapping;
COMMENT ON VIEW muster.mappings IS 'What map() and, where there is a column_name, map_column() have set.';

CREATE VIEW muster.promises AS
SELECT 'bounds' AS kind, table_name, target AS member, predicate AS definition FROM muster._bound
UNION ALL
SELECT 'colocation', NULL, NULL, string_agg(table_name || '.' || column_name, ', ' ORDER BY table_name, column_name)
FROM muster._colocation GROUP BY set_id
UNION ALL
SELECT 'replicated', name, NULL, NULL FROM muster._table WHERE replicated;
COMMENT ON VIEW muster.promises IS 'What set_bounds(), colocate() and set_replicated() have promised.';

CREATE VIEW muster.discoveries AS
SELECT name::text, coalesce(options ->> 'host', options ->> 'hostaddr') AS host, options ->> 'port' AS port,
       options ->> 'dbname' AS database, options ->> 'databases' AS databases, options ->> 'schemas' AS schemas,
       coalesce(options ->> 'prefix', '') AS prefix, coalesce(options ->> 'labels', '{}')::jsonb AS labels,
       pg_get_userbyid(owner) AS owner
FROM muster._server WHERE wrapper = 'muster_discovery';
COMMENT ON VIEW muster.discoveries IS 'The calls of discover() that rediscover() repeats.';

CREATE VIEW muster.last_query AS SELECT * FROM muster._last_query();
COMMENT ON VIEW muster.last_query IS 'A row per member of this session''s last statement that read members.';

GRANT SELECT ON muster.members, muster.groups, muster.tables, muster.columns, muster.mappings, muster.promises,
    muster.nodes, muster.discoveries, muster.last_query TO PUBLIC;
