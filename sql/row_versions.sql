-- Runs of rows read for an index scan, and scans that turn round, give what a heap table gives.
CREATE TABLE run (k int PRIMARY KEY, v text) USING acikv;
CREATE TABLE run_heap (LIKE run INCLUDING INDEXES) USING heap;
CREATE PROCEDURE on_both(statement text) LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format(statement, 'run');
  EXECUTE format(statement, 'run_heap');
END $$;

-- Some rows are wider than a page.  The gaps run from one row to thousands.
CALL on_both($$INSERT INTO %I SELECT i, CASE WHEN i %% 97 = 0
  THEN (SELECT string_agg(md5((i * j)::text), '') FROM generate_series(1, 400) j) ELSE i::text END
  FROM generate_series(1, 9000) i$$);
CALL on_both('DELETE FROM %I WHERE k %% 7 = 0 OR k BETWEEN 500 AND 520 OR k BETWEEN 2000 AND 7000');

BEGIN;
CALL on_both($$UPDATE %I SET v = 'own' WHERE k %% 5 = 0$$);
CALL on_both('DELETE FROM %I WHERE k %% 11 = 0');
SET LOCAL enable_seqscan = off;
SET LOCAL enable_bitmapscan = off;
SET LOCAL enable_sort = off;
SET LOCAL enable_hashjoin = off;
SET LOCAL enable_mergejoin = off;
SET LOCAL jit = off;
SELECT ARRAY(SELECT r::text FROM run r ORDER BY k)
         = ARRAY(SELECT r::text FROM run_heap r ORDER BY k) AS ascending,
       ARRAY(SELECT r::text FROM run r ORDER BY k DESC)
         = ARRAY(SELECT r::text FROM run_heap r ORDER BY k DESC) AS descending,
       ARRAY(SELECT (SELECT v FROM run WHERE k = i) FROM generate_series(0, 9001) i)
         = ARRAY(SELECT (SELECT v FROM run_heap WHERE k = i) FROM generate_series(0, 9001) i)
         AS rescanned;

-- A run that was read for an older snapshot stays as it was.
DECLARE early CURSOR FOR SELECT k, v FROM run WHERE k BETWEEN 1 AND 9 ORDER BY k;
FETCH 4 FROM early;
CALL on_both($$UPDATE %I SET v = 'late' WHERE k < 10$$);
FETCH ALL FROM early;
CLOSE early;
COMMIT;

-- Seeded jumps both ways, over the ends too, land where the first pass says they must.
DO $$
DECLARE
  walker SCROLL CURSOR FOR SELECT k FROM run;
  keys int[] := ARRAY(SELECT k FROM run);
  place int := 0;
  jump int;
  found_key int;
  wrong int := 0;
BEGIN
  PERFORM setseed(0.25);
  OPEN walker;
  FOR i IN 1..600 LOOP
    jump := (random() - 0.5) * CASE i % 3 WHEN 0 THEN 6 WHEN 1 THEN 300 ELSE 3000 END;
    FETCH RELATIVE jump FROM walker INTO found_key;
    place := least(greatest(place + jump, 0), cardinality(keys) + 1);
    wrong := wrong + (found_key IS DISTINCT FROM keys[place])::int;
  END LOOP;
  RAISE NOTICE '% rows, % wrong landings', cardinality(keys), wrong;
END $$;
DROP TABLE run, run_heap;
DROP PROCEDURE on_both;

-- A frozen row that is updated before its deferred check still gets that check.
CREATE TABLE frozen_parent (k int PRIMARY KEY) USING acikv;
BEGIN;
CREATE TABLE frozen_child (k int REFERENCES frozen_parent INITIALLY DEFERRED, n int) USING acikv;
COPY frozen_child FROM stdin (FREEZE);
1	0
\.
UPDATE frozen_child SET n = 1;
COMMIT;
DROP TABLE frozen_parent;

-- A row that was moved in a subtransaction has both trailing fields, and loses them on its way out.
CREATE TABLE trailing_fields (k int PRIMARY KEY, tag int, v text) USING acikv;
CREATE INDEX ON trailing_fields (tag);
INSERT INTO trailing_fields VALUES (1, 0, 'one');
BEGIN;
SAVEPOINT s;
UPDATE trailing_fields SET tag = 1 RETURNING xmin AS written \gset
COMMIT;
CREATE TABLE trailing_copy USING heap AS TABLE trailing_fields;
INSERT INTO trailing_fields SELECT 2, tag, v FROM trailing_fields;
SELECT *, xmin = :written AS same_xmin FROM trailing_fields ORDER BY k FOR UPDATE;
TABLE trailing_copy;
UPDATE trailing_fields SET v = 'again' WHERE k = 1 RETURNING *;
DROP TABLE trailing_fields, trailing_copy;
