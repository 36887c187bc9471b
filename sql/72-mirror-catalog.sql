-- What the hub knows of its mirrors, and the deletion of what they no longer need.

CREATE TABLE muster._mirror_original (
    table_name text,
    member text,
    freshness text,
    store text NOT NULL,
    key text NOT NULL,
    segment_rows int NOT NULL,
    copied_at timestamptz NOT NULL,
    -- What the segments are copies of.
    origin text NOT NULL,
    role text NOT NULL,
    shape text NOT NULL,
    outputs text[] NOT NULL,
    column_names text[] NOT NULL,
    column_types int[] NOT NULL,
    column_typmods int[] NOT NULL,
    tables text[] NOT NULL,
    fingerprint_query text NOT NULL,
    fingerprint text NOT NULL,
    -- How changes are tracked.
    owner_role text,
    log text,
    key_type text,
    snapshot text NOT NULL,
    mark text NOT NULL,
    -- The segments, in the order of the key. Each has four numbers in spans, and all but the last an upper bound.
    key_sql text NOT NULL,
    ids int8[] NOT NULL,
    row_counts int8[] NOT NULL,
    uppers text[] NOT NULL,
    spans int8[] NOT NULL,
    PRIMARY KEY (table_name, member, freshness)
);
COMMENT ON TABLE muster._mirror_original IS 'Members'' tables as they were last cut into segments and copied.';

CREATE TABLE muster._mirror (
    table_name text,
    member text,
    node text,
    store text NOT NULL,
    fraction float8 NOT NULL,
    held int8[] NOT NULL,
    segments int NOT NULL,
    rows int8 NOT NULL,
    bytes int8,
    PRIMARY KEY (table_name, member, node)
);
COMMENT ON TABLE muster._mirror IS 'Which segments of an original each node has.';

CREATE FUNCTION muster._save_original(pairs text[], copied_at int8) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    new muster._mirror_original := jsonb_populate_record(NULL::muster._mirror_original, jsonb_object(pairs));
BEGIN
    new.copied_at := timestamptz '2000-01-01 00:00+00' + copied_at * interval '1 microsecond';
    DELETE FROM muster._mirror_original o WHERE o.store = new.store;
    INSERT INTO muster._mirror_original VALUES (new.*);
END $$;
COMMENT ON FUNCTION muster._save_original IS 'Replaces an original, given the names and values of its columns.';

CREATE FUNCTION muster._copy_mirrors(
    table_name text, member text, freshness text,
    new_node text DEFAULT NULL, fraction text DEFAULT NULL, key text DEFAULT NULL, segment_rows text DEFAULT NULL,
    store text DEFAULT NULL, owner_role text DEFAULT NULL
) RETURNS void
AS 'MODULE_PATHNAME', 'copy_mirrors_wrapper' LANGUAGE c SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION muster._copy_mirrors IS 'Refreshes the mirrors of one original, and may add one.';

CREATE FUNCTION muster._tidy_node(table_name text, member text, store text, node text) RETURNS void
AS 'MODULE_PATHNAME', 'tidy_node_wrapper' LANGUAGE c STRICT SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION muster._tidy_node IS 'Deletes the segments that no mirror needs from a node.';

CREATE FUNCTION muster._tidy_member(table_name text, member text, store text, owner_role text) RETURNS bool
AS 'MODULE_PATHNAME', 'tidy_member_wrapper' LANGUAGE c SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION muster._tidy_member IS
    'Trims a member''s log, or removes it with its trigger if no mirror needs it. Says whether it removed them.';

CREATE FUNCTION muster._count_stale(table_name text, member text, node text) RETURNS int
AS 'MODULE_PATHNAME', 'stale_segments_wrapper' LANGUAGE c STRICT SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION muster._count_stale IS 'Asks the member how many of a mirror''s segments cannot be used.';

REVOKE ALL ON FUNCTION muster._save_original, muster._copy_mirrors, muster._tidy_node, muster._tidy_member,
    muster._count_stale FROM PUBLIC;

-- Members and nodes cannot roll back, so nothing is deleted there until the hub commits.
CREATE FUNCTION muster._tidy_at_commit() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET muster.member_timeout = '1min' AS $$
BEGIN
    IF TG_TABLE_NAME = '_mirror' THEN
        PERFORM muster._tidy_node(OLD.table_name, OLD.member, OLD.store, OLD.node);
    ELSIF OLD.freshness = 'tracked' AND EXISTS (SELECT FROM muster._member m WHERE m.name = OLD.member) THEN
        PERFORM muster._tidy_member(OLD.table_name, OLD.member, OLD.store, coalesce(OLD.owner_role, OLD.role));
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION muster._tidy_at_commit IS 'Deletes what a changed or dropped mirror no longer needs.';

DO $$
DECLARE
    relation regclass;
BEGIN
    FOREACH relation IN ARRAY '{muster._mirror_original, muster._mirror}'::regclass[] LOOP
        PERFORM pg_extension_config_dump(relation, '');
        EXECUTE format('CREATE TRIGGER setup_changed AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s
                        FOR EACH STATEMENT EXECUTE FUNCTION muster._setup_changed()', relation);
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER setup_changed', relation);
        EXECUTE format('CREATE CONSTRAINT TRIGGER tidy AFTER UPDATE OR DELETE ON %s INITIALLY DEFERRED
                        FOR EACH ROW EXECUTE FUNCTION muster._tidy_at_commit()', relation);
    END LOOP;
END $$;
