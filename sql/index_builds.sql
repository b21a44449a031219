-- Building indexes over rows that have several versions, and removing dead entries.
CREATE EXTENSION amcheck;
CREATE TABLE entry (k int, v int) USING acikv;
INSERT INTO entry VALUES (1, 1), (2, 1), (3, 3);
SET enable_seqscan = off;
CREATE UNIQUE INDEX ON entry (v);
CREATE UNIQUE INDEX CONCURRENTLY entry_v ON entry (v);
SELECT indisvalid FROM pg_index WHERE indexrelid = 'entry_v'::regclass;
DELETE FROM entry WHERE k = 2;
REINDEX INDEX CONCURRENTLY entry_v;
INSERT INTO entry VALUES (4, 3);
DROP INDEX CONCURRENTLY entry_v;

-- Replaced and deleted versions are no duplicates, and the index has the newest value.
BEGIN;
INSERT INTO entry VALUES (4, 3), (5, 1);
UPDATE entry SET v = 30 WHERE k = 3;
DELETE FROM entry WHERE k = 1;
UPDATE entry SET v = 40 WHERE k = 4;
UPDATE entry SET v = 41 WHERE k = 4;
CREATE UNIQUE INDEX entry_v ON entry (v);
UPDATE entry SET v = 31 WHERE k = 3;
COMMIT;
SELECT * FROM entry WHERE v IN (1, 3, 30, 31, 40, 41) ORDER BY v;
SELECT bt_index_parent_check('entry_v', heapallindexed => true);

-- A column changes in place while its index is dropped, and then the drop is taken back.
BEGIN;
SAVEPOINT dropped;
DROP INDEX entry_v;
UPDATE entry SET v = v + 100;
ROLLBACK TO dropped;
UPDATE entry SET v = v + 1000 WHERE k = 5;
COMMIT;
SELECT * FROM entry WHERE v > 0 ORDER BY v;

-- An index on the whole row changes with any column.
CREATE INDEX entry_whole ON entry ((entry));
UPDATE entry SET k = 6 WHERE k = 5;
SELECT * FROM entry WHERE entry = (6, 1001)::entry;
SELECT bt_index_check('entry_whole', heapallindexed => true);
DROP TABLE entry;

-- Values that are equal but not identical count as changed.
CREATE TABLE price (amount numeric PRIMARY KEY) USING acikv;
INSERT INTO price VALUES (1.0);
UPDATE price SET amount = 1.000;
SET enable_bitmapscan = off;
SELECT amount FROM price WHERE amount = 1;
DROP TABLE price;

-- Leaf pages fill with entries of moved and rolled-back rows, which inserts then delete.
CREATE TABLE churn (k int PRIMARY KEY, turn int) USING acikv;
CREATE INDEX churn_turn ON churn (turn);
CREATE INDEX churn_hash ON churn USING hash (k);
INSERT INTO churn SELECT i, 0 FROM generate_series(1, 500) i;
DO $$
BEGIN
  FOR i IN 1..20 LOOP
    UPDATE churn SET turn = turn + 1;
    IF i % 4 = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
    PERFORM acikv_persist() WHERE i % 5 = 0;
    PERFORM count(*) FROM churn WHERE k > 0;
  END LOOP;
END $$;
SELECT count(*), min(turn), max(turn) FROM churn WHERE k > 0;
SELECT count(*) FROM generate_series(1, 500) i WHERE EXISTS (SELECT FROM churn WHERE k = i OFFSET 0);
SELECT bt_index_parent_check(i, heapallindexed => true) FROM unnest('{churn_pkey,churn_turn}'::regclass[]) i;
DROP TABLE churn;
DROP EXTENSION amcheck;
