-- Large values follow their rows through everything that copies or changes them.
SET default_table_access_method = acikv;
CREATE EXTENSION amcheck;
CREATE FUNCTION body(seed int) RETURNS text IMMUTABLE STRICT LANGUAGE sql
AS $$ SELECT string_agg(md5(seed || '.' || i), '') FROM generate_series(1, 300) i $$;

-- The number of rows, if each has its own body.
CREATE FUNCTION intact(t regclass) RETURNS int LANGUAGE plpgsql AS $$
DECLARE rows int;
BEGIN
  EXECUTE format('SELECT CASE WHEN bool_and(v = body(seed)) THEN count(*) END FROM %s', t) INTO rows;
  RETURN rows;
END $$;
CREATE FUNCTION bodies(t regclass) RETURNS int LANGUAGE sql
AS $$ SELECT round(acikv_table_size(t) / 9600.0 / 20)::int * 20 $$;

CREATE TABLE doc (k int PRIMARY KEY, seed int, n int DEFAULT 0, v text);
INSERT INTO doc SELECT i, i, 0, body(i) FROM generate_series(1, 10) i;

-- A copy within the table has values of its own, and so has another column.
INSERT INTO doc SELECT k + 10, seed, n, v FROM doc;
WITH gone AS (DELETE FROM doc WHERE k <= 10 RETURNING *) SELECT bool_and(v = body(seed)) FROM gone;
SELECT intact('doc');
UPDATE doc SET seed = o.seed, v = o.v FROM doc o WHERE o.k = 31 - doc.k;
SELECT intact('doc'), min(seed) FILTER (WHERE k = 11) AS swapped FROM doc;
CREATE TABLE pair (a text, b text);
INSERT INTO pair VALUES (body(1), body(2));
UPDATE pair SET a = b, b = a;
UPDATE pair SET a = b;
UPDATE pair SET b = NULL;
SELECT a = body(1) AS kept, b FROM pair;

-- Updates in place and to new row ids keep the one copy.
UPDATE doc SET n = n + 1;
UPDATE doc SET k = k - 10;
BEGIN;
UPDATE doc SET n = n + 1;
UPDATE doc SET k = k + 100;
UPDATE doc SET k = k - 100;
COMMIT;
SELECT intact('doc'), bodies('doc') <= 40 AS not_copied;

-- Upserts.
INSERT INTO doc VALUES (1, 51, 0, body(51)), (11, 11, 0, body(11)) ON CONFLICT DO NOTHING;
INSERT INTO doc VALUES (2, 52, 0, body(52)) ON CONFLICT (k) DO UPDATE SET seed = excluded.seed, v = excluded.v;
INSERT INTO doc VALUES (3, 53, 0, body(53)) ON CONFLICT (k) DO UPDATE SET n = length(doc.v)
RETURNING n, v = body(seed) AS kept;
SELECT intact('doc');

-- Indexes on the values.
CREATE UNIQUE INDEX doc_digest ON doc (md5(v));
CREATE INDEX CONCURRENTLY doc_hash ON doc USING hash (v);
CREATE INDEX doc_brin ON doc USING brin (left(v, 4));
UPDATE doc SET seed = 54, v = body(54) WHERE k = 4;
UPDATE doc SET n = 0;
INSERT INTO doc VALUES (99, 54, 0, body(54)) ON CONFLICT (md5(v)) DO NOTHING;
SELECT bt_index_check('doc_digest', true);
SET enable_seqscan = off;
SELECT k FROM doc WHERE v = body(54) UNION ALL SELECT k FROM doc WHERE md5(v) = md5(body(52));
RESET enable_seqscan;

-- Rewrites, also of what the transaction has changed, and rolled back.
SET allow_in_place_tablespaces = on;
CREATE TABLESPACE regress_acikv_large LOCATION '';
VACUUM FULL doc;
CLUSTER doc USING doc_digest;
ALTER TABLE doc SET TABLESPACE regress_acikv_large;
SELECT intact('doc');
BEGIN;
UPDATE doc SET seed = seed + 100, v = body(seed + 100) WHERE k % 2 = 0;
DELETE FROM doc WHERE k = 11;
UPDATE doc SET k = -k WHERE k < 5;
SAVEPOINT undone;
ALTER TABLE doc SET TABLESPACE pg_default;
DELETE FROM doc;
ROLLBACK TO undone;
CLUSTER doc USING doc_digest;
ALTER TABLE doc SET TABLESPACE pg_default;
SELECT intact('doc');
COMMIT;
DROP TABLESPACE regress_acikv_large;
ALTER TABLE doc ALTER n TYPE bigint;
ALTER TABLE doc SET UNLOGGED;
SELECT intact('doc');
ALTER TABLE doc SET LOGGED;
ALTER TABLE doc SET ACCESS METHOD heap;
SELECT intact('doc');
ALTER TABLE doc SET ACCESS METHOD acikv;
SELECT intact('doc'), bt_index_check('doc_digest', true);

-- Parallel workers send pointers, and read those of the leader's own rows.
BEGIN;
INSERT INTO doc VALUES (12, 12, 0, body(12));
SELECT name FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query') \gset
SET LOCAL :name = on;
SELECT count(DISTINCT v), sum(length(v)) FROM doc;
SELECT v FROM doc WHERE k = 12 \gset
SELECT :'v' = body(12) AS sent;
ROLLBACK;

-- Materialized views.
CREATE MATERIALIZED VIEW shown AS SELECT k, seed, v FROM doc;
CREATE UNIQUE INDEX ON shown (k);
UPDATE doc SET seed = 61, v = body(61) WHERE k = 5;
REFRESH MATERIALIZED VIEW shown;
UPDATE doc SET seed = 62, v = body(62) WHERE k = 6;
REFRESH MATERIALIZED VIEW CONCURRENTLY shown;
SELECT intact('shown'), count(*) AS refreshed FROM shown WHERE seed IN (61, 62);
DROP MATERIALIZED VIEW shown;

-- Partitions of both kinds.
CREATE TABLE parted (k int, seed int, v text) PARTITION BY LIST (k);
CREATE TABLE parted_1 PARTITION OF parted FOR VALUES IN (1);
CREATE TABLE parted_2 PARTITION OF parted FOR VALUES IN (2);
CREATE TABLE parted_3 PARTITION OF parted FOR VALUES IN (3) USING heap;
INSERT INTO parted SELECT i, i, body(i) FROM generate_series(1, 3) i;
UPDATE parted SET k = k % 3 + 1 RETURNING k, v = body(seed) AS moved;
TRUNCATE parted_1;
SELECT intact('parted');

-- COPY FREEZE, and storage that is emptied in place.
BEGIN;
CREATE TABLE frozen (seed int, v text GENERATED ALWAYS AS (body(seed)) STORED);
INSERT INTO frozen VALUES (9);
TRUNCATE frozen;
COPY frozen (seed) FROM stdin (FREEZE);
1
2
3
\.
DELETE FROM frozen WHERE seed = 3;
COMMIT;
SELECT intact('frozen');
CREATE TEMP TABLE fleeting (seed int, v text) ON COMMIT DELETE ROWS;
INSERT INTO fleeting SELECT seed, v FROM doc;
BEGIN;
INSERT INTO fleeting SELECT seed, v FROM doc;
SELECT intact('fleeting');
COMMIT;
SELECT acikv_table_size('fleeting');

-- A rewrite leaves a dropped column's values behind.
CREATE TABLE halved AS SELECT i AS seed, body(i) AS v, body(-i) AS spare FROM generate_series(1, 100) i;
ALTER TABLE halved DROP spare;
UPDATE halved SET seed = seed WHERE seed < 10;
DELETE FROM halved WHERE seed > 80;
VACUUM FULL halved;
SELECT intact('halved'), bodies('halved') < 140 AS shrunk;

-- A variable's value outlives its row, a rewrite, and the subtransaction that wrote it.  Outside a
-- transaction block, PL/pgSQL would fetch each value at once.
BEGIN;
DO $$
DECLARE deleted text; failed text; replaced text;
BEGIN
  SELECT v INTO deleted FROM frozen WHERE seed = 1;
  DELETE FROM frozen WHERE seed = 1;
  CREATE INDEX frozen_seed ON frozen (seed);
  CLUSTER frozen USING frozen_seed;
  BEGIN
    BEGIN
      INSERT INTO frozen VALUES (7);
      SELECT v INTO replaced FROM frozen WHERE seed = 7;
    EXCEPTION WHEN division_by_zero THEN NULL;
    END;
    UPDATE frozen SET seed = 8 WHERE seed = 7;
    SELECT v INTO failed FROM frozen WHERE seed = 8;
    RAISE division_by_zero;
  EXCEPTION WHEN division_by_zero THEN
    INSERT INTO pair VALUES (failed, replaced);
  END;
  RAISE NOTICE '% % %', deleted = body(1), replaced = body(7), failed = body(8);
END $$;
COMMIT;
SELECT intact('frozen'), count(*) AS rescued FROM pair WHERE a = body(8) AND b = body(7);

-- So does a cursor's and a deferred trigger's.
CREATE FUNCTION compare() RETURNS trigger LANGUAGE plpgsql
AS $$ BEGIN RAISE NOTICE '% %', OLD.v = body(OLD.seed), NEW.v = body(NEW.seed); RETURN NULL; END $$;
CREATE CONSTRAINT TRIGGER compare AFTER UPDATE ON frozen INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION compare();
BEGIN;
UPDATE frozen SET seed = 3;
DECLARE held CURSOR WITH HOLD FOR SELECT v FROM frozen;
UPDATE frozen SET seed = 4;
DELETE FROM frozen;
COMMIT;
DROP TABLE frozen;
FETCH held \gset
SELECT :'v' = body(3) AS held;
CLOSE held;

-- A pointer must not outlive the table's access method.
DO $$
DECLARE kept text;
BEGIN
  SELECT v INTO kept FROM doc LIMIT 1;
  ALTER TABLE doc SET ACCESS METHOD heap;
END $$;
DO $$ BEGIN ALTER TABLE doc SET ACCESS METHOD heap; END $$;
SELECT intact('doc');

DROP TABLE doc, pair, parted, fleeting, halved;
DROP FUNCTION body, intact, bodies, compare;
DROP EXTENSION amcheck;
SELECT * FROM acikv_verify();
