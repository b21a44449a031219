-- Cursors keep their place and their view while the table changes under them.
CREATE TABLE line (k int, v text) USING acikv;
INSERT INTO line SELECT i, 'old' FROM generate_series(1, 5000) i;
DELETE FROM line WHERE k BETWEEN 4 AND 3000 OR k > 4998;

BEGIN;
DECLARE walk SCROLL CURSOR FOR SELECT k FROM line;
FETCH BACKWARD 1 FROM walk;
FETCH 4 FROM walk;
FETCH BACKWARD 2 FROM walk;
FETCH 1 FROM walk;
FETCH LAST FROM walk;
FETCH 1 FROM walk;
FETCH BACKWARD 2 FROM walk;
FETCH RELATIVE -1000 FROM walk;
FETCH RELATIVE 500 FROM walk;
FETCH ABSOLUTE 3 FROM walk;
FETCH BACKWARD ALL FROM walk;
FETCH 1 FROM walk;
COMMIT;

-- Turning round at every row finds each batch's edges.
DO $$
DECLARE
  walk SCROLL CURSOR FOR SELECT k FROM line;
  here int; previous int; again int; steps int := 0;
BEGIN
  OPEN walk;
  LOOP
    FETCH walk INTO here;
    EXIT WHEN NOT FOUND;
    FETCH PRIOR FROM walk INTO again;
    ASSERT again IS NOT DISTINCT FROM previous;
    MOVE walk;
    previous := here;
    steps := steps + 1;
  END LOOP;
  RAISE NOTICE '% rows', steps;
END $$;

-- Each cursor sees the versions of its own command.
DELETE FROM line WHERE k > 3;
BEGIN;
DECLARE first SCROLL CURSOR FOR SELECT * FROM line;
UPDATE line SET v = 'second';
INSERT INTO line VALUES (4, 'second');
DECLARE second CURSOR FOR SELECT * FROM line;
UPDATE line SET v = 'third';
DELETE FROM line WHERE k IN (1, 4);
DECLARE third CURSOR WITH HOLD FOR SELECT * FROM line;
SAVEPOINT undone;
DELETE FROM line;
FETCH 1 FROM second;
ROLLBACK TO undone;
UPDATE line SET v = 'last';
FETCH ALL FROM first;
FETCH BACKWARD ALL FROM first;
FETCH ALL FROM second;
COMMIT;
TRUNCATE line;
FETCH ALL FROM third;
CLOSE third;

-- WHERE CURRENT OF follows the row through updates in place and moves.
CREATE UNIQUE INDEX ON line (k);
INSERT INTO line VALUES (1, 'a'), (2, 'b'), (3, 'c');
BEGIN;
DECLARE edit CURSOR FOR SELECT * FROM line;
FETCH edit;
UPDATE line SET v = v || '1' WHERE CURRENT OF edit RETURNING *;
UPDATE line SET v = v || '2' WHERE CURRENT OF edit RETURNING *;
UPDATE line SET k = 10 WHERE CURRENT OF edit RETURNING *;
UPDATE line SET v = v || '3' WHERE CURRENT OF edit RETURNING *;
SAVEPOINT undone;
DELETE FROM line WHERE CURRENT OF edit RETURNING *;
UPDATE line SET v = 'gone' WHERE CURRENT OF edit RETURNING *;
ROLLBACK TO undone;
UPDATE line SET k = 11 WHERE CURRENT OF edit RETURNING *;
FETCH edit;
DELETE FROM line WHERE CURRENT OF edit RETURNING *;
COMMIT;

-- A locking cursor skips a row that its own transaction changed after it was opened.
BEGIN;
INSERT INTO line VALUES (20, 'd');
UPDATE line SET v = 'e' WHERE k = 20;
DECLARE edit CURSOR FOR SELECT * FROM line ORDER BY k FOR UPDATE;
FETCH edit;
UPDATE line SET v = 'skipped' WHERE k = 11;
FETCH edit;
UPDATE line SET v = 'f' WHERE CURRENT OF edit RETURNING *;
COMMIT;

-- Through an index, in both directions.
BEGIN;
SET LOCAL enable_seqscan = off;
DECLARE walk SCROLL CURSOR FOR SELECT k FROM line ORDER BY k;
FETCH 2 FROM walk;
UPDATE line SET k = 0 WHERE CURRENT OF walk RETURNING *;
FETCH ALL FROM walk;
FETCH BACKWARD ALL FROM walk;
COMMIT;
DROP TABLE line;
