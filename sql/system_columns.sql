-- ctid, xmin, xmax and tableoid; TID scans and TABLESAMPLE.
CREATE TABLE probe (k int PRIMARY KEY, v text) USING acikv;
BEGIN;
INSERT INTO probe VALUES (1, 'a'), (2, 'b'), (3, 'c')
RETURNING tableoid::regclass, xmin = pg_current_xact_id()::xid AS mine, xmax;
SELECT pg_current_xact_id()::xid AS writer \gset
COMMIT;
SELECT k, tableoid::regclass, xmin = :'writer' AS by_writer, xmax FROM probe ORDER BY k;

-- Optimistic locking as ORMs do it: xmin changes with every committed update.
UPDATE probe SET v = 'A' WHERE k = 1 AND xmin = :'writer' RETURNING k, xmin = :'writer' AS same;
UPDATE probe SET v = 'lost' WHERE k = 1 AND xmin = :'writer' RETURNING k;
DELETE FROM probe WHERE k = 3 RETURNING v, xmin = :'writer' AS by_writer;

-- The xmin that a write inside a savepoint returns still holds after the commit.
BEGIN;
SAVEPOINT by_orm;
UPDATE probe SET v = 'A' WHERE k = 1 RETURNING xmin AS token \gset
RELEASE by_orm;
COMMIT;
SELECT xmin = :'token' AS still_current FROM probe WHERE k = 1;

-- A ctid finds its row, also one that this transaction has changed.
SELECT ctid AS place FROM probe WHERE k = 2 \gset
EXPLAIN (COSTS OFF) SELECT * FROM probe WHERE ctid = '(0,1)';
SELECT * FROM probe WHERE ctid = :'place';
BEGIN;
UPDATE probe SET v = 'B' WHERE ctid = :'place' RETURNING ctid AS place \gset
SELECT * FROM probe WHERE ctid = :'place';
SELECT ctid = :'place' AS same FROM probe WHERE k = 2;
UPDATE probe SET v = 'BB' WHERE ctid = ANY (ARRAY(SELECT ctid FROM probe WHERE k = 2)) RETURNING *;
SELECT a.k, b.v FROM probe a JOIN probe b ON a.ctid = b.ctid ORDER BY 1;
UPDATE probe SET k = 20 WHERE k = 2;
SELECT * FROM probe WHERE ctid = :'place';
SELECT * FROM probe WHERE ctid = currtid2('probe', :'place');
COMMIT;
SELECT * FROM probe WHERE ctid IN ('(0,0)', '(0,200)', '(0,65535)', '(70000,1)', '(4294967295,1)');

-- The usual way to delete duplicates, and to delete in batches.
CREATE TABLE bulk (k int) USING acikv;
INSERT INTO bulk SELECT i % 2000 FROM generate_series(1, 6000) i;
DELETE FROM bulk a USING bulk b WHERE a.k = b.k AND a.ctid > b.ctid;
SELECT count(*), count(DISTINCT k) AS keys, count(DISTINCT ctid) AS places FROM bulk;
DELETE FROM bulk WHERE ctid IN (SELECT ctid FROM bulk ORDER BY k LIMIT 100);
SELECT count(*), min(k) FROM bulk;

-- TID ranges agree with a filter, also on rows that this transaction has updated.
SET enable_seqscan = off;
EXPLAIN (COSTS OFF) SELECT * FROM bulk WHERE ctid >= '(1,5)' AND ctid < '(3,0)';
CREATE VIEW range_faults AS
SELECT low, high FROM unnest('{"(0,0)","(1,5)","(2,256)","(2,300)","(5,1)","(900,1)"}'::tid[]) low,
                      unnest('{"(0,1)","(1,5)","(3,0)","(4,65535)","(4294967295,0)"}'::tid[]) high
WHERE ARRAY(SELECT k FROM bulk WHERE ctid >= low AND ctid <= high ORDER BY k) <>
      ARRAY(SELECT k FROM bulk WHERE (ctid >= low AND ctid <= high) IS TRUE ORDER BY k);
SET jit = off;
TABLE range_faults;
BEGIN;
UPDATE bulk SET k = -k WHERE k % 3 = 0;
TABLE range_faults;
ROLLBACK;
BEGIN;
DECLARE walk SCROLL CURSOR FOR SELECT k FROM bulk WHERE ctid > '(0,0)' AND ctid < '(900,0)';
FETCH LAST FROM walk;
FETCH PRIOR FROM walk;
COMMIT;
RESET ALL;

INSERT INTO bulk SELECT generate_series(2000, 50099);
SELECT (SELECT count(*) FROM bulk TABLESAMPLE SYSTEM (100)) AS all_blocks,
       (SELECT count(*) FROM bulk TABLESAMPLE BERNOULLI (100)) AS all_rows,
       (SELECT count(*) FROM bulk TABLESAMPLE SYSTEM (0)) AS no_blocks;
SELECT count(*) BETWEEN 4500 AND 5500 AS a_tenth FROM bulk TABLESAMPLE BERNOULLI (10) REPEATABLE (1);
SELECT count(*) BETWEEN 17000 AND 33000 AS half FROM bulk TABLESAMPLE SYSTEM (50) REPEATABLE (1);
SELECT ARRAY(SELECT k FROM bulk TABLESAMPLE BERNOULLI (1) REPEATABLE (7)) =
       ARRAY(SELECT k FROM bulk TABLESAMPLE BERNOULLI (1) REPEATABLE (7)) AS repeatable;
CREATE EXTENSION tsm_system_rows;
SELECT wanted, count(DISTINCT k) FROM (VALUES (3), (700), (99999)) w (wanted),
LATERAL (SELECT k FROM bulk TABLESAMPLE system_rows (wanted)) s GROUP BY 1 ORDER BY 1;
BEGIN;
UPDATE probe SET v = 'own';
INSERT INTO probe VALUES (4, 'new');
UPDATE probe SET v = v || '!' WHERE ctid IN (SELECT ctid FROM probe TABLESAMPLE BERNOULLI (100));
SELECT * FROM probe TABLESAMPLE SYSTEM (100) ORDER BY k;
COMMIT;

DROP EXTENSION tsm_system_rows;
DROP VIEW range_faults;
DROP TABLE probe, bulk;
