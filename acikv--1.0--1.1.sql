\echo Use "ALTER EXTENSION acikv UPDATE" to load this file. \quit

CREATE FUNCTION pg_stat_get_acikv_logging() RETURNS text
AS 'MODULE_PATHNAME' LANGUAGE C VOLATILE PARALLEL RESTRICTED;

CREATE OR REPLACE VIEW pg_stat_acikv AS
    SELECT store.*, reason IS NOT NULL AS logging, reason AS logging_reason
    FROM pg_stat_get_acikv() AS store, pg_stat_get_acikv_logging() AS reason;
