-- The settings: their defaults, units and ranges, and who may change what.
SELECT name, boot_val, unit, min_val, enumvals, context, short_desc <> '' AS described
FROM pg_settings WHERE name LIKE 'acikv.%' ORDER BY name;

SET acikv.commit_mode = strong;
SET acikv.mixed_commit = off;
SET acikv.concurrency = '';
SET acikv.persist_interval = '1s';
SET acikv.cache_size = '1GB';
SET acikv.persist_intervall = '1s';
\set VERBOSITY sqlstate
ALTER SYSTEM SET acikv.cache_size = '3MB';
ALTER SYSTEM SET acikv.persist_interval = -1;
\set VERBOSITY default

-- The modes hold for one transaction.  A group commit is durable when it returns.
-- The DDL of earlier tests may have turned logging on, and the WAL then stands in for a persist.
CREATE TABLE receipt (n int) USING acikv;
SELECT acikv_persist() AS epoch \gset
BEGIN;
INSERT INTO receipt VALUES (1);
SET LOCAL acikv.commit_mode = 'group';
COMMIT;
SELECT durable_epoch > :epoch OR logging AS persisted, commits_at_risk FROM pg_stat_acikv;
SHOW acikv.commit_mode;

-- A weak commit switches synchronous_commit off for itself only.
SET synchronous_commit = local;
INSERT INTO receipt VALUES (2);
SHOW synchronous_commit;

CREATE TABLE carbon (n int) USING heap;
SELECT mixed_commits FROM pg_stat_acikv \gset
BEGIN;
SET LOCAL acikv.mixed_commit = weak;
INSERT INTO receipt VALUES (3);
INSERT INTO carbon VALUES (3);
COMMIT;
SELECT mixed_commits - :mixed_commits AS after_rows FROM pg_stat_acikv;
BEGIN;
SET LOCAL acikv.mixed_commit = weak;
INSERT INTO receipt VALUES (4);
ALTER TABLE receipt ADD CHECK (n > 0);
COMMIT;
SELECT mixed_commits - :mixed_commits AS after_ddl FROM pg_stat_acikv;
DROP TABLE receipt, carbon;
