\echo Use "CREATE EXTENSION muster" to load this file. \quit

-- The schemas, the foreign-data wrapper and everything else that the library implements.

CREATE SCHEMA muster;
GRANT USAGE ON SCHEMA muster TO PUBLIC;
COMMENT ON SCHEMA muster IS 'Functions and views of muster. Names that start with "_" are internal.';

CREATE FUNCTION muster._fdw_handler() RETURNS fdw_handler
AS 'MODULE_PATHNAME', 'fdw_handler_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._fdw_handler IS 'The callbacks of the wrapper.';

CREATE FUNCTION muster._fdw_validator(text[], oid) RETURNS void
AS 'MODULE_PATHNAME', 'fdw_validator_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._fdw_validator IS 'Checks the options of servers, user mappings and foreign tables.';

CREATE FOREIGN DATA WRAPPER muster HANDLER muster._fdw_handler VALIDATOR muster._fdw_validator;
COMMENT ON FOREIGN DATA WRAPPER muster IS 'Each server of this wrapper, except muster_fleet, is a member.';

CREATE SERVER muster_fleet FOREIGN DATA WRAPPER muster;
COMMENT ON SERVER muster_fleet IS 'The placeholder server of all groups'' tables.';

CREATE FUNCTION muster._setup_changed() RETURNS trigger
AS 'MODULE_PATHNAME', 'setup_changed_wrapper' LANGUAGE c;
COMMENT ON FUNCTION muster._setup_changed IS 'Makes every session read the set-up again.';

CREATE FUNCTION muster._runner_input(int) RETURNS SETOF record
AS 'MODULE_PATHNAME', 'runner_input_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._runner_input IS 'Stands for a stream of rows in the queries that the hub runs for members.';

CREATE FUNCTION muster._parse_uri(uri text) RETURNS TABLE (option text, value text, credential bool)
AS 'MODULE_PATHNAME', 'parse_uri_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._parse_uri IS 'A URI as options of a server and of a user mapping.';

CREATE FUNCTION muster._group_members(group_name text) RETURNS text[]
AS 'MODULE_PATHNAME', 'group_members_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._group_members IS 'The enabled members that a group lists or matches.';

CREATE FUNCTION muster._query(members text[], query text)
RETURNS TABLE (member text, fields text[], sqlstate text, message text, detail text, hint text)
AS 'MODULE_PATHNAME', 'query_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._query IS 'Runs a read-only query on members. A failure is a row with no fields.';

-- TABLE with a single column would declare a set of arrays, and the library returns rows.
CREATE TYPE muster._text_row AS (fields text[]);
COMMENT ON TYPE muster._text_row IS 'A row of a member''s answer.';

CREATE FUNCTION muster._query_uri(uri text, query text, trusted bool) RETURNS SETOF muster._text_row
AS 'MODULE_PATHNAME', 'query_uri_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._query_uri IS
    'Runs a read-only query on a server. Unless trusted, it must ask for a password.';

CREATE FUNCTION muster._shapes(table_name text, members text[])
RETURNS TABLE (member text, column_name text, type_oid oid, typmod int,
               sqlstate text, message text, detail text, hint text, unavailable bool)
AS 'MODULE_PATHNAME', 'shapes_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._shapes IS 'The output columns of members'' mappings. A failure is a row with no column.';

CREATE FUNCTION muster._mapping_item(table_name text, member text) RETURNS text
AS 'MODULE_PATHNAME', 'mapping_item_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._mapping_item IS 'A member''s mapping as an item of FROM, or NULL if it has no such rows.';

CREATE FUNCTION muster._last_query()
RETURNS TABLE (member text, state text, node text, rows bigint, mirror_rows bigint, bytes bigint, ms float8, error text,
               replica text)
AS 'MODULE_PATHNAME', 'last_query_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._last_query IS 'The rows of muster.last_query.';

CREATE FUNCTION muster._disconnect(members text[]) RETURNS void
AS 'MODULE_PATHNAME', 'disconnect_wrapper' LANGUAGE c;
COMMENT ON FUNCTION muster._disconnect IS 'Closes the idle connections to these members, or to all.';

CREATE FUNCTION muster._load(internal) RETURNS internal
AS 'MODULE_PATHNAME', 'load_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._load IS 'Planner support that only loads muster, so that a condition on _member prunes.';

CREATE FUNCTION muster.each(group_name text, query text) RETURNS SETOF record
AS 'MODULE_PATHNAME', 'each_wrapper' LANGUAGE c STRICT SUPPORT muster._load;
COMMENT ON FUNCTION muster.each IS 'Runs a read-only query on every member of a group. The first column is _member.';

CREATE FUNCTION muster.each_json(group_name text, query text) RETURNS TABLE (_member text, result jsonb)
AS 'MODULE_PATHNAME', 'each_json_wrapper' LANGUAGE c STRICT SUPPORT muster._load;
COMMENT ON FUNCTION muster.each_json IS
    'Runs a read-only query on every member of a group, and gives each row as JSON.';

REVOKE ALL ON FUNCTION muster._query, muster._query_uri, muster._shapes, muster._disconnect, muster._setup_changed,
    muster.each, muster.each_json FROM PUBLIC;

-- PostgreSQL's own formulas for parallel workers, which are numerically stable.
CREATE AGGREGATE muster._combine_moments(float8[])
    (sfunc = pg_catalog.float8_combine, stype = float8[], initcond = '{0,0,0}');
COMMENT ON AGGREGATE muster._combine_moments(float8[]) IS 'Combines members'' {N, Sx, Sxx}.';

CREATE AGGREGATE muster._combine_regression(float8[])
    (sfunc = pg_catalog.float8_regr_combine, stype = float8[], initcond = '{0,0,0,0,0,0}');
COMMENT ON AGGREGATE muster._combine_regression(float8[]) IS 'Combines members'' {N, Sx, Sxx, Sy, Syy, Sxy}.';
