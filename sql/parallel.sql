-- Parallel workers share out the table and see the leader's pending writes.
CREATE TABLE crowd (k int, v int) USING acikv WITH (parallel_workers = 2);
INSERT INTO crowd SELECT i, 1 FROM generate_series(1, 60000) i;
DELETE FROM crowd WHERE k BETWEEN 10001 AND 40000;
ANALYZE crowd;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_index_scan_size = 0;
SET parallel_leader_participation = off;
EXPLAIN (COSTS OFF) SELECT count(*), sum(k), sum(v) FROM crowd;
SELECT count(*), sum(k), sum(v) FROM crowd;

BEGIN;
UPDATE crowd SET v = 2 WHERE k <= 5000;
SAVEPOINT kept;
DELETE FROM crowd WHERE k > 59000;
INSERT INTO crowd SELECT i, 3 FROM generate_series(60001, 62000) i;
RELEASE kept;
SAVEPOINT undone;
UPDATE crowd SET v = 100;
ROLLBACK TO undone;
SELECT count(*), sum(k), sum(v) FROM crowd;

SET LOCAL max_parallel_maintenance_workers = 2;
SET LOCAL maintenance_work_mem = '128MB';
CREATE UNIQUE INDEX ON crowd (k);
COMMIT;

BEGIN;
UPDATE crowd SET v = 4 WHERE k <= 1000;
SET LOCAL enable_seqscan = off;
SET LOCAL enable_bitmapscan = off;
EXPLAIN (COSTS OFF) SELECT count(*), sum(v) FROM crowd WHERE k > 0;
SELECT count(*), sum(v) FROM crowd WHERE k > 0;
SET LOCAL enable_bitmapscan = on;
SET LOCAL enable_indexscan = off;
EXPLAIN (COSTS OFF) SELECT count(*), sum(v) FROM crowd WHERE k > 0;
SELECT count(*), sum(v) FROM crowd WHERE k > 0;
COMMIT;

-- Rescans, an empty table, a table made in this transaction, and SERIALIZABLE.
SET enable_material = off;
SELECT * FROM (SELECT count(*) FROM crowd WHERE v = 3) c RIGHT JOIN (VALUES (1), (2)) v (n) ON true;
BEGIN ISOLATION LEVEL SERIALIZABLE;
CREATE TABLE nobody (k int) USING acikv WITH (parallel_workers = 2);
SELECT count(*) FROM nobody;
CREATE TABLE some_of USING acikv WITH (parallel_workers = 2) AS SELECT k FROM crowd WHERE v = 2;
SELECT count(*) FROM some_of JOIN crowd USING (k);
COMMIT;
DROP TABLE crowd, nobody, some_of;
