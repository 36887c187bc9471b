-- What the coordinator is doing, and how members have fared. The figures are in its memory, and end with it.

CREATE FUNCTION muster._activity()
RETURNS TABLE (pid int, started float8, waiting text[], reading text[], done int, failed int,
               rows bigint, bytes bigint, spilled_bytes bigint)
AS 'MODULE_PATHNAME', 'activity_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._activity IS 'The running jobs that the caller may see.';

CREATE FUNCTION muster._member_stats()
RETURNS TABLE (member text, health text, waiting int, reading int, idle_connections int, host_connections int,
               host_cap int, visits bigint, errors bigint, rows bigint, bytes bigint,
               mean_ms float8, max_ms float8, last_ms float8, last_ok_at float8, last_error_at float8, last_error text)
AS 'MODULE_PATHNAME', 'member_stats_wrapper' LANGUAGE c STRICT;
COMMENT ON FUNCTION muster._member_stats IS 'The figures of the members that the coordinator has visited.';

CREATE FUNCTION muster._reset_member_stats(member text) RETURNS void
AS 'MODULE_PATHNAME', 'reset_member_stats_wrapper' LANGUAGE c;
COMMENT ON FUNCTION muster._reset_member_stats IS 'Sets the figures of a member, or of all, to zero.';

CREATE FUNCTION muster._forget_member(member text) RETURNS void
AS 'MODULE_PATHNAME', 'forget_member_wrapper' LANGUAGE c;
COMMENT ON FUNCTION muster._forget_member IS
    'Has the coordinator drop the figures, idle connections and credentials of a member, or of all.';

REVOKE ALL ON FUNCTION muster._reset_member_stats, muster._forget_member FROM PUBLIC;

CREATE VIEW muster.activity AS
SELECT j.pid, a.usename, to_timestamp(j.started) AS started,
       cardinality(j.waiting) + cardinality(j.reading) + j.done + j.failed AS members,
       cardinality(j.waiting) AS waiting, cardinality(j.reading) AS reading, j.done, j.failed,
       j.rows, j.bytes, j.spilled_bytes, j.waiting AS waiting_for, j.reading AS reading_from, a.query
FROM muster._activity() j LEFT JOIN pg_stat_activity a ON a.pid = j.pid;
COMMENT ON VIEW muster.activity IS 'The statements that are reading members, and how far each has got.';

CREATE VIEW muster.member_stats AS
SELECT m.name::text AS member, coalesce(s.health, 'unknown') AS health,
       coalesce(s.waiting, 0) AS waiting, coalesce(s.reading, 0) AS reading,
       coalesce(s.reading + s.idle_connections, 0) AS connections,
       s.host_connections, s.host_cap, coalesce(s.visits, 0) AS visits, coalesce(s.errors, 0) AS errors,
       coalesce(s.rows, 0) AS rows, coalesce(s.bytes, 0) AS bytes, s.mean_ms, s.max_ms, s.last_ms,
       to_timestamp(s.last_ok_at) AS last_ok_at, to_timestamp(s.last_error_at) AS last_error_at, s.last_error
-- A full join for the same reason as in muster.members.
FROM muster._member m FULL JOIN muster._member_stats() s ON s.member = m.name::text COLLATE "default"
WHERE num_nulls(m.name) = 0;
COMMENT ON VIEW muster.member_stats IS 'Each member''s health, connections, latency and errors.';

GRANT SELECT ON muster.activity, muster.member_stats TO PUBLIC;

CREATE FUNCTION muster.reset_member_stats(member text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM muster._require_setup_rights();
    IF member IS NULL THEN
        PERFORM muster._reset_member_stats(NULL);
    ELSE
        PERFORM muster._require_known('member or group', member);
        PERFORM muster._reset_member_stats(m) FROM unnest(muster._members_of(member)) m;
    END IF;
END $$;
COMMENT ON FUNCTION muster.reset_member_stats IS 'Sets the figures of a member, a group''s members, or all to zero.';
