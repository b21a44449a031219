-- What an ordinary user may do.
CREATE ROLE regress_acikv_user;
CREATE SCHEMA own AUTHORIZATION regress_acikv_user;
CREATE TABLE secret (k int) USING acikv;
INSERT INTO secret VALUES (1);
SET ROLE regress_acikv_user;

CREATE TABLE own.mine (k int PRIMARY KEY) USING acikv;
SET acikv.commit_mode = 'group';
SET acikv.mixed_commit = weak;
SET acikv.concurrency = ss2pl;
INSERT INTO own.mine VALUES (1) RETURNING *;
RESET ALL;
SELECT acikv_persist() > 0 AS persisted, acikv_table_size('own.mine') > 0 AS sized;
SELECT count(*) FROM pg_stat_acikv;

SELECT * FROM secret;
ALTER TABLE secret SET ACCESS METHOD heap;
SELECT * FROM acikv_verify();
SET acikv.log_mixed_commits = on;
ALTER SYSTEM SET acikv.persist_interval = 0;
ALTER ROLE regress_acikv_user SET acikv.persist_interval = 0;

-- The view does not look its function up in the caller's search_path.
CREATE FUNCTION own.pg_stat_get_acikv() RETURNS int LANGUAGE sql RETURN 0;
SET search_path = own, pg_catalog, public;
SELECT durable_epoch > 0 AS genuine FROM pg_stat_acikv;
RESET search_path;

RESET ROLE;
GRANT EXECUTE ON FUNCTION acikv_verify() TO regress_acikv_user;
SET ROLE regress_acikv_user;
SELECT * FROM acikv_verify();
RESET ROLE;

DROP OWNED BY regress_acikv_user;
DROP ROLE regress_acikv_user;
DROP TABLE secret;
