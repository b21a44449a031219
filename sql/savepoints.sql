-- Rollback of transactions, savepoints and exception blocks.
CREATE TABLE note (k int PRIMARY KEY, v text) USING acikv;
INSERT INTO note VALUES (1, 'a'), (2, 'b'), (3, 'c');
CREATE VIEW notes AS SELECT string_agg(k || v, ' ' ORDER BY k) FROM note;

BEGIN;
INSERT INTO note VALUES (4, 'd');
UPDATE note SET v = 'A' WHERE k = 1;
UPDATE note SET k = 20 WHERE k = 2;
DELETE FROM note WHERE k = 3;
TABLE notes;
ROLLBACK;
TABLE notes;

-- The first write of the transaction comes inside a savepoint, and one level has no write at all.
BEGIN;
SAVEPOINT outermost;
SAVEPOINT idle;
SAVEPOINT first;
UPDATE note SET v = v || '1';
RELEASE first;
SAVEPOINT second;
UPDATE note SET k = k + 10, v = v || '2';
SAVEPOINT third;
DELETE FROM note WHERE k = 11;
INSERT INTO note VALUES (11, 'new');
TABLE notes;
ROLLBACK TO third;
TABLE notes;
ROLLBACK TO second;
TABLE notes;
UPDATE note SET v = v || '3' WHERE k = 2;
TABLE notes;
ROLLBACK TO idle;
TABLE notes;
INSERT INTO note VALUES (11, 'kept');
COMMIT;
TABLE notes;

-- A failed statement takes back the rows that it had already written.
BEGIN;
UPDATE note SET v = 'before' WHERE k = 1;
SAVEPOINT attempt;
UPDATE note SET v = 1 / (11 - k);
ROLLBACK TO attempt;
INSERT INTO note VALUES (5, 'e'), (6, 'f'), (1, 'taken');
ROLLBACK TO attempt;
INSERT INTO note VALUES (5, 'E');
COMMIT AND CHAIN;
DELETE FROM note;
ROLLBACK;
TABLE notes;

-- A row that is made and deleted in one transaction, with the delete taken back.
BEGIN;
INSERT INTO note VALUES (7, 'g'), (8, 'h');
DELETE FROM note WHERE k = 8;
SAVEPOINT doomed;
DELETE FROM note WHERE k = 7;
ROLLBACK TO doomed;
COMMIT;
TABLE notes;

-- Far more subtransactions than a snapshot lists, one after another and then nested.
TRUNCATE note;
DO $$
BEGIN
  FOR i IN 1..900 LOOP
    BEGIN
      INSERT INTO note VALUES (i, 'x');
      UPDATE note SET v = i WHERE k = 1;
      PERFORM 1 / (i % 3);
    EXCEPTION WHEN division_by_zero THEN
    END;
  END LOOP;
END $$;
SELECT count(*), count(*) FILTER (WHERE k % 3 = 0) AS undone, max(v) FILTER (WHERE k = 1) FROM note;
CREATE FUNCTION descend(depth int) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  UPDATE note SET v = depth WHERE k = 2;
  IF depth < 100 THEN PERFORM descend(depth + 1); END IF;
  PERFORM 1 / (depth - 70);
EXCEPTION WHEN division_by_zero THEN
END $$;
SELECT descend(1);
SELECT v FROM note WHERE k = 2;

-- A procedure that commits while it loops over the table.
TRUNCATE note;
INSERT INTO note SELECT i, 'old' FROM generate_series(1, 6) i;
DO $$
DECLARE r record;
BEGIN
  FOR r IN SELECT k FROM note LOOP
    UPDATE note SET k = k + 100, v = 'new' WHERE k = r.k;
    IF r.k % 2 = 0 THEN COMMIT; ELSE ROLLBACK; END IF;
  END LOOP;
END $$;
TABLE notes;

-- DDL inside savepoints.
BEGIN;
UPDATE note SET v = 'pending' WHERE k = 1;
SAVEPOINT ddl;
TRUNCATE note;
INSERT INTO note VALUES (1, 'first');
TRUNCATE note;
INSERT INTO note VALUES (1, 'second');
SAVEPOINT inner_ddl;
TRUNCATE note;
ROLLBACK TO inner_ddl;
TABLE notes;
ROLLBACK TO ddl;
DROP TABLE note CASCADE;
ROLLBACK TO ddl;
CREATE TABLE brief (k int) USING acikv;
INSERT INTO brief VALUES (1);
ROLLBACK TO ddl;
COMMIT;
TABLE notes;

-- TRUNCATE in the subtransaction that made the table keeps its file.
BEGIN;
CREATE TABLE brief (k int PRIMARY KEY) USING acikv;
INSERT INTO brief VALUES (1), (2);
TRUNCATE brief;
INSERT INTO brief VALUES (2), (3);
SAVEPOINT later;
TRUNCATE brief;
ROLLBACK TO later;
COMMIT;
SELECT * FROM brief ORDER BY k;

-- Pending writes to a table that the same transaction drops.
BEGIN;
INSERT INTO brief VALUES (4);
UPDATE note SET v = 'last' WHERE k = 3;
DROP TABLE brief;
COMMIT;
TABLE notes;

DROP VIEW notes;
DROP TABLE note;
DROP FUNCTION descend;
