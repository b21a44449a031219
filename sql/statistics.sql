-- What ANALYZE, VACUUM, the planner and the statistics views say about a table.
CREATE TABLE census (k int PRIMARY KEY, kind int, n int) USING acikv WITH (autovacuum_enabled = off);
CREATE FUNCTION estimate(query text) RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE plan jsonb;
BEGIN
  EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
  RETURN plan -> 0 -> 'Plan' -> 'Plan Rows';
END $$;
CREATE VIEW counted AS SELECT reltuples FROM pg_class WHERE oid = 'census'::regclass;

-- A new table is not planned as empty, and uncommitted rows count.
SELECT estimate('TABLE census') > 100 AS has_floor;
BEGIN;
INSERT INTO census SELECT i, i % 4, 0 FROM generate_series(1, 100000) i;
SELECT estimate('TABLE census') BETWEEN 50000 AND 200000 AS pending_rows_count;
ANALYZE census;
TABLE counted;
COMMIT;
ANALYZE census;
TABLE counted;
SELECT attname, n_distinct, round(correlation::numeric) AS ordered FROM pg_stats
WHERE tablename = 'census' AND attname IN ('k', 'kind') ORDER BY 1;
SELECT estimate('SELECT * FROM census WHERE k <= 25000') BETWEEN 23000 AND 27000 AS a_quarter;
EXPLAIN (COSTS OFF) SELECT * FROM census WHERE k = 5;

-- A sample of a few blocks is scaled to the whole.
SET default_statistics_target = 1;
ANALYZE census;
SELECT reltuples BETWEEN 90000 AND 110000 AS scaled FROM counted;
RESET default_statistics_target;

DELETE FROM census WHERE k % 100 <> 0 OR k < 50000;
ANALYZE census;
TABLE counted;
SELECT estimate('TABLE census');
DELETE FROM census WHERE k > 60000;
VACUUM census;
TABLE counted;
DELETE FROM census;
VACUUM ANALYZE census;
TABLE counted;
DROP VIEW counted;
DROP TABLE census;
DROP FUNCTION estimate;

CREATE TABLE traffic (k int PRIMARY KEY, n int) USING acikv WITH (autovacuum_enabled = off);
INSERT INTO traffic SELECT i, 0 FROM generate_series(1, 100) i;
SET enable_bitmapscan = off;
SET enable_seqscan = off;
UPDATE traffic SET k = -k WHERE k <= 10;
DELETE FROM traffic WHERE k > 95;
RESET ALL;
SELECT count(n) FROM traffic;
BEGIN;
INSERT INTO traffic VALUES (200), (201);
ROLLBACK;
SELECT pg_stat_force_next_flush();
SELECT seq_tup_read, idx_scan, idx_tup_fetch, n_tup_ins, n_tup_upd, n_tup_hot_upd, n_tup_del,
       n_live_tup, n_dead_tup, n_mod_since_analyze
FROM pg_stat_user_tables WHERE relid = 'traffic'::regclass;
VACUUM ANALYZE traffic;
SELECT pg_stat_force_next_flush();
SELECT n_live_tup, n_mod_since_analyze, vacuum_count, analyze_count
FROM pg_stat_user_tables WHERE relid = 'traffic'::regclass;
DROP TABLE traffic;

-- A queue keeps its index plan while it is short or empty.  A small table that has not churned need not.
CREATE TABLE churned (id int PRIMARY KEY, body text) USING acikv;
INSERT INTO churned SELECT g, repeat('x', 100) FROM generate_series(1, 10) g;
ANALYZE churned;
EXPLAIN (COSTS OFF) SELECT count(*) FROM churned WHERE id > 5;
INSERT INTO churned SELECT g, repeat('x', 100) FROM generate_series(11, 20000) g;
DELETE FROM churned WHERE id <= 19990;
VACUUM ANALYZE churned;
EXPLAIN (COSTS OFF) SELECT id FROM churned ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED;
DELETE FROM churned;
VACUUM ANALYZE churned;
EXPLAIN (COSTS OFF)
DELETE FROM churned WHERE id IN (SELECT id FROM churned ORDER BY id LIMIT 10 FOR UPDATE SKIP LOCKED);
-- The rows that are left say nothing of how wide the others were.
TRUNCATE churned;
INSERT INTO churned SELECT g, repeat('x', 1500) FROM generate_series(1, 200) g;
DELETE FROM churned;
INSERT INTO churned VALUES (201, ''), (202, '');
ANALYZE churned;
EXPLAIN (COSTS OFF)
SELECT id FROM churned ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED;
DROP TABLE churned;
