\echo Use "CREATE EXTENSION acikv" to load this file. \quit

CREATE FUNCTION acikv_handler(internal) RETURNS table_am_handler
AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

CREATE ACCESS METHOD acikv TYPE TABLE HANDLER acikv_handler;
COMMENT ON ACCESS METHOD acikv IS 'weakly durable table access method';

CREATE FUNCTION acikv_persist() RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE C VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION acikv_persist() IS 'make all earlier commits durable; returns the durable epoch';

CREATE FUNCTION acikv_table_size(regclass) RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE C STRICT VOLATILE PARALLEL RESTRICTED;
COMMENT ON FUNCTION acikv_table_size(regclass) IS 'bytes of the acikv store that a table uses';

CREATE FUNCTION acikv_verify(
    OUT relation regclass,
    OUT keyspace bigint,
    OUT page bigint,
    OUT fault text)
RETURNS SETOF record
AS 'MODULE_PATHNAME' LANGUAGE C VOLATILE ROWS 1;
COMMENT ON FUNCTION acikv_verify() IS 'check the acikv store; returns one row per fault';
REVOKE ALL ON FUNCTION acikv_verify() FROM PUBLIC;

CREATE FUNCTION pg_stat_get_acikv(
    OUT durable_epoch bigint,
    OUT last_persist_end timestamptz,
    OUT last_persist_duration interval,
    OUT commits bigint,
    OUT commits_at_risk bigint,
    OUT oldest_at_risk_age interval,
    OUT mixed_commits bigint,
    OUT persists_timed bigint,
    OUT persists_requested bigint,
    OUT persists_commit bigint,
    OUT persists_maintenance bigint,
    OUT persists_failed bigint,
    OUT last_error text,
    OUT longest_gate_closed interval,
    OUT cache_hits bigint,
    OUT cache_misses bigint,
    OUT bytes_written bigint,
    OUT used_bytes bigint,
    OUT free_bytes bigint)
RETURNS record
AS 'MODULE_PATHNAME' LANGUAGE C VOLATILE PARALLEL RESTRICTED;

CREATE VIEW pg_stat_acikv AS SELECT * FROM pg_stat_get_acikv();
COMMENT ON VIEW pg_stat_acikv IS 'statistics of the acikv store since the server started';
GRANT SELECT ON pg_stat_acikv TO PUBLIC;
