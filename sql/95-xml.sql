-- XML files as rows. Anyone may call these: the library checks for pg_read_server_files, as COPY does.
-- They are parallel restricted because each call has threads of its own, and every worker would start them again.

CREATE FUNCTION muster.xml_tuples(path text, row_path text, VARIADIC columns text[]) RETURNS SETOF record
AS 'MODULE_PATHNAME', 'xml_tuples_wrapper' LANGUAGE c STRICT PARALLEL RESTRICTED ROWS 10000 SUPPORT muster._load;
COMMENT ON FUNCTION muster.xml_tuples IS
    'A row for each element at row_path in the XML files that match path, with a column for each path from it.';

CREATE FUNCTION muster.xml_join(
    left_path text, left_rows text, left_key text, right_path text, right_rows text, right_key text)
RETURNS TABLE (key text, left_tuple xml, right_tuple xml)
AS 'MODULE_PATHNAME', 'xml_join_wrapper' LANGUAGE c STRICT PARALLEL RESTRICTED ROWS 10000;
COMMENT ON FUNCTION muster.xml_join IS 'The pairs of elements from two sets of XML files whose keys are the same text.';
