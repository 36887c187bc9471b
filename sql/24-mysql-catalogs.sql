-- The queries on a MySQL or MariaDB member's catalog. They read the same under every sql_mode.

CREATE FUNCTION muster._mysql_name(name text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN '`' || replace(name, '`', '``') || '`';
COMMENT ON FUNCTION muster._mysql_name IS 'A name as MySQL reads it.';

CREATE FUNCTION muster._mysql_text(value text) RETURNS text
LANGUAGE sql STABLE
RETURN '_utf8mb4 x''' || encode(convert_to(value, 'UTF8'), 'hex') || '''';
COMMENT ON FUNCTION muster._mysql_text IS 'Text as MySQL reads it, whether or not a backslash escapes there.';

CREATE FUNCTION muster._mysql_databases_query() RETURNS text
LANGUAGE sql
RETURN $$
    SELECT schema_name FROM information_schema.schemata
    WHERE schema_name NOT IN ('information_schema', 'mysql', 'performance_schema', 'sys')
$$;
COMMENT ON FUNCTION muster._mysql_databases_query IS 'A query for the names of a MySQL server''s own databases.';

-- Each type becomes the narrowest that holds all its values. A NOT NULL date may still be read as NULL, if it is zero.
CREATE FUNCTION muster._mysql_columns_query(schema_name text) RETURNS text
LANGUAGE sql
RETURN format($$
    SELECT table_name, 1, ordinal_position, column_name,
           is_nullable = 'NO' AND data_type NOT IN ('date', 'datetime', 'timestamp'), NULL,
           CASE WHEN data_type IN ('tinyint', 'year') THEN %2$s
                WHEN data_type = 'smallint' THEN IF(column_type LIKE '%%unsigned%%', %3$s, %2$s)
                WHEN data_type = 'mediumint' THEN %3$s
                WHEN data_type = 'int' THEN IF(column_type LIKE '%%unsigned%%', %4$s, %3$s)
                WHEN data_type = 'bigint' THEN IF(column_type LIKE '%%unsigned%%', %5$s, %4$s)
                WHEN data_type IN ('char', 'varchar') AND character_maximum_length > 0 THEN %6$s
                ELSE CASE data_type %7$s ELSE %8$s END END,
           CASE WHEN data_type = 'bigint' AND column_type LIKE '%%unsigned%%' THEN 20 * 65536 + 4
                WHEN data_type = 'decimal' THEN numeric_precision * 65536 + numeric_scale + 4
                WHEN data_type = 'bit' THEN numeric_precision
                WHEN data_type IN ('char', 'varchar') AND character_maximum_length > 0 THEN character_maximum_length + 4
                ELSE -1 END,
           0, NULL, NULL
    FROM information_schema.columns
    WHERE table_schema = %1$s AND table_schema <> 'information_schema' AND COALESCE(extra, '-') NOT LIKE '%%INVISIBLE%%'
$$, coalesce(muster._mysql_text(schema_name), 'DATABASE()'),
    'int2'::regtype::oid, 'int4'::regtype::oid, 'int8'::regtype::oid, 'numeric'::regtype::oid, 'varchar'::regtype::oid,
    (SELECT string_agg(format('WHEN %L THEN %s', own, wide::regtype::oid), ' ')
     FROM (VALUES ('numeric', '{decimal}'), ('float4', '{float}'), ('float8', '{double}'), ('bit', '{bit}'),
                  ('date', '{date}'), ('timestamp', '{datetime}'), ('timestamptz', '{timestamp}'),
                  ('interval', '{time}'), ('jsonb', '{json}'),
                  ('bytea', '{binary, varbinary, tinyblob, blob, mediumblob, longblob, vector, geometry, point,
                              linestring, polygon, multipoint, multilinestring, multipolygon, geometrycollection,
                              geomcollection}')) types (wide, names),
          unnest(names::text[]) own),
    'text'::regtype::oid);
COMMENT ON FUNCTION muster._mysql_columns_query IS 'What _columns_query asks, of a MySQL database.';

CREATE FUNCTION muster._mysql_describe_query(item text, column_names text[]) RETURNS text
LANGUAGE sql
RETURN format(
    'WITH _muster_row AS (SELECT m.* FROM (SELECT 1) one LEFT JOIN (SELECT * FROM %s m LIMIT 0) m ON TRUE) %s', item,
    (SELECT string_agg(format('SELECT %s, NULL, COLLATION(%s) FROM _muster_row',
                              muster._mysql_text(c), muster._mysql_name(c)), ' UNION ALL ')
     FROM unnest(column_names) c));
COMMENT ON FUNCTION muster._mysql_describe_query IS 'What _describe_query asks, of a MySQL member.';
