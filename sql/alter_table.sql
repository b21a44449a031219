-- ALTER TABLE, with and without a rewrite, and the other commands that copy a table.
CREATE TABLE part (k int PRIMARY KEY, v text, junk int) USING heap;
INSERT INTO part VALUES (1, '10', 0), (2, '20', 0), (3, NULL, 0);
ALTER TABLE part SET ACCESS METHOD acikv;

-- Stored rows keep their old shape.
ALTER TABLE part ADD COLUMN late int DEFAULT 7, ADD COLUMN empty text, DROP COLUMN junk;
ALTER TABLE part ALTER late SET DEFAULT 8;
INSERT INTO part VALUES (4, '40');
CREATE INDEX part_late ON part (late);
UPDATE part SET empty = 'set' WHERE k = 1;
UPDATE part SET late = NULL WHERE k = 2;
SET enable_seqscan = off;
SELECT * FROM part WHERE late = 7 ORDER BY k;
SELECT * FROM part WHERE late IS NULL;
RESET enable_seqscan;
ALTER TABLE part ALTER v SET NOT NULL;
ALTER TABLE part ADD CHECK (late < 8);
ALTER TABLE part ALTER empty TYPE int USING empty::int;

-- A rewrite reads with the old column types, and includes pending changes.
BEGIN;
UPDATE part SET v = '30' WHERE k = 3;
DELETE FROM part WHERE k = 2;
ALTER TABLE part ALTER v TYPE bigint USING v::bigint + 1, ALTER k TYPE numeric, ADD id serial;
ALTER TABLE part DROP id;
SELECT * FROM part ORDER BY k;
ROLLBACK;
SELECT * FROM part ORDER BY k;
ALTER TABLE part ALTER v TYPE int USING v::int, ADD twice int GENERATED ALWAYS AS (k * 2) STORED;
ALTER TABLE part SET UNLOGGED;
ALTER TABLE part SET LOGGED;
ALTER TABLE part SET (fillfactor = 50, autovacuum_enabled = off), REPLICA IDENTITY FULL;
ALTER TABLE part RENAME v TO value;
CREATE SCHEMA elsewhere;
ALTER TABLE part SET SCHEMA elsewhere;
ALTER TABLE elsewhere.part SET SCHEMA public;
DROP SCHEMA elsewhere;
ALTER TABLE part SET ACCESS METHOD heap;
ALTER TABLE part SET ACCESS METHOD acikv;
SELECT * FROM part ORDER BY k;

-- CLUSTER orders the rows, by index and by sort; missing columns keep their defaults.
ALTER TABLE part DROP empty, DROP twice, ADD last text DEFAULT 'missing';
CREATE INDEX part_down ON part (k DESC);
SET enable_sort = off;
CLUSTER part USING part_down;
SELECT * FROM part;
RESET enable_sort;
SET enable_indexscan = off;
BEGIN;
UPDATE part SET value = 0 WHERE k = 1;
UPDATE part SET k = 5 WHERE k = 2;
DELETE FROM part WHERE k = 3;
INSERT INTO part VALUES (0, 0);
CLUSTER part USING part_pkey;
UPDATE part SET value = value + 1 WHERE k < 2;
COMMIT;
RESET enable_indexscan;
SELECT * FROM part ORDER BY k;
VACUUM FULL part;
INSERT INTO part VALUES (5);
SELECT reltuples FROM pg_class WHERE oid = 'part'::regclass;

-- SET TABLESPACE leaves the indexes alone, so the rows keep their TIDs.
SET allow_in_place_tablespaces = on;
CREATE TABLESPACE regress_acikv_space LOCATION '';
SET enable_seqscan = off;
DELETE FROM part WHERE k = 0;
BEGIN;
UPDATE part SET value = -1;
ALTER TABLE part SET TABLESPACE regress_acikv_space;
DELETE FROM part WHERE k = 1;
ROLLBACK;
SELECT k, value FROM part WHERE k >= 0 ORDER BY k;
BEGIN;
UPDATE part SET value = 41 WHERE k = 4;
UPDATE part SET k = 6 WHERE k = 5;
INSERT INTO part VALUES (7, 70);
SAVEPOINT moved;
ALTER TABLE part SET TABLESPACE regress_acikv_space;
ROLLBACK TO moved;
ALTER TABLE part SET TABLESPACE regress_acikv_space;
UPDATE part SET value = 71 WHERE k = 7;
INSERT INTO part VALUES (8, 80);
SAVEPOINT undone;
DELETE FROM part;
ROLLBACK TO undone;
COMMIT;
INSERT INTO part VALUES (9, 90);
SELECT k, value FROM part WHERE k >= 0 ORDER BY k;
RESET ALL;
DROP TABLESPACE regress_acikv_space;

CREATE MATERIALIZED VIEW digest USING acikv AS SELECT k, value FROM part WHERE k > 5 WITH NO DATA;
SELECT * FROM digest;
REFRESH MATERIALIZED VIEW digest;
CREATE UNIQUE INDEX ON digest (k);
UPDATE part SET value = 0 WHERE k = 7;
UPDATE part SET k = 10 WHERE k = 8;
REFRESH MATERIALIZED VIEW CONCURRENTLY digest;
ALTER MATERIALIZED VIEW digest SET ACCESS METHOD heap;
ALTER MATERIALIZED VIEW digest SET ACCESS METHOD acikv;
SELECT * FROM digest ORDER BY k;
DROP MATERIALIZED VIEW digest;
DROP TABLE part;
DROP TABLESPACE regress_acikv_space;
