-- acikv's functions and view.
CREATE TABLE ledger (k int PRIMARY KEY, v text) USING acikv;
CREATE TABLE plain (k int) USING heap;

-- A persist covers what came before it, and with nothing new it need not write.
SELECT acikv_persist() AS before \gset
INSERT INTO ledger VALUES (0, 'first');
SELECT acikv_persist() AS after \gset
SELECT :after > :before AS advanced, acikv_persist() >= :after AS never_goes_back;
SELECT durable_epoch >= :after AS epoch, commits_at_risk, oldest_at_risk_age, persists_failed, last_error,
       last_persist_end <= clock_timestamp() AS ended, last_persist_duration > '0' AS took,
       bytes_written > 0 AS wrote, used_bytes > 0 AS used, free_bytes >= 0 AS free
FROM pg_stat_acikv;

-- It neither commits nor waits for the caller's own transaction, and works in a read-only one.
BEGIN;
DELETE FROM ledger;
SELECT acikv_persist() > 0 AS persisted;
ROLLBACK;
BEGIN READ ONLY;
SELECT v, acikv_persist() > 0 AS persisted FROM ledger;
COMMIT;

-- One weak commit, and one mixed.
SELECT commits, mixed_commits, cache_hits FROM pg_stat_acikv \gset
UPDATE ledger SET v = 'second';
SELECT commits - :commits AS commits, mixed_commits - :mixed_commits AS mixed FROM pg_stat_acikv;
WITH changed AS (UPDATE ledger SET v = 'third' RETURNING k) INSERT INTO plain TABLE changed;
SELECT commits - :commits AS commits, mixed_commits - :mixed_commits AS mixed, commits_at_risk,
       cache_hits > :cache_hits AS hit FROM pg_stat_acikv;

-- The size follows the rows, and updates do not add to it.
INSERT INTO ledger SELECT i, md5(i::text) FROM generate_series(1, 20000) i;
SELECT acikv_persist() AS epoch \gset
SELECT acikv_table_size('ledger') AS loaded \gset
SELECT :loaded / 20000 BETWEEN 37 AND 100 AS bytes_per_row, pg_relation_size('ledger') AS own_file;
UPDATE ledger SET v = md5(v);
UPDATE ledger SET v = md5(v);
UPDATE ledger SET v = md5(v);
SELECT acikv_persist() AS epoch \gset
SELECT acikv_table_size('ledger') <= :loaded * 1.2 AS no_bloat;
TRUNCATE ledger;
SELECT acikv_table_size('ledger') <= 8192 AS emptied;

SELECT acikv_table_size(NULL) AS no_argument, acikv_table_size(0) AS no_relation;
SELECT acikv_table_size('plain');
\echo :LAST_ERROR_SQLSTATE
SELECT acikv_table_size('ledger_pkey');
SELECT acikv_table_size('pg_stat_acikv');
SELECT * FROM acikv_verify();
SELECT backend_type FROM pg_stat_activity WHERE backend_type LIKE 'acikv%';

-- Tables keep the extension in place.
\set VERBOSITY terse
DROP EXTENSION acikv;
DROP TABLE ledger, plain;
