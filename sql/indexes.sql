-- Every kind of index and of index scan finds what a sequential scan finds.
CREATE TABLE thing (k int, code int, tags int[], spot point, label text, born int, spare int,
                    extra int, unindexed int) USING acikv;
CREATE VIEW fresh AS
SELECT i, i % 97 AS code, ARRAY[i % 11, 100 + i % 13] AS tags, point(i % 50, i / 50) AS spot,
       'w' || i % 300 AS label, i AS born, i % 5 AS spare, i AS extra, 0 AS unindexed
FROM generate_series(1, 6000) i;
INSERT INTO thing SELECT * FROM fresh WHERE i <= 3000;
CREATE UNIQUE INDEX thing_btree ON thing (k) INCLUDE (extra);
CREATE INDEX thing_hash ON thing USING hash (code);
CREATE INDEX thing_gin ON thing USING gin (tags);
CREATE INDEX thing_gist ON thing USING gist (spot);
CREATE INDEX thing_spgist ON thing USING spgist (label);
CREATE INDEX thing_brin ON thing USING brin (born) WITH (pages_per_range = 2);
CREATE INDEX thing_partial ON thing ((k % 10)) WHERE spare = 0;
INSERT INTO thing SELECT * FROM fresh WHERE i > 3000;

-- Runs a query with one kind of scan; gives the index that it used and a digest of the rows.
CREATE FUNCTION scan(kind text, query text, OUT index text, OUT rows bigint, OUT digest text)
LANGUAGE plpgsql SET enable_seqscan = off SET enable_indexscan = off SET enable_bitmapscan = off
SET jit = off AS $$
DECLARE plan jsonb;
BEGIN
  PERFORM set_config('enable_' || kind, 'on', true);
  EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
  index := jsonb_path_query_first(plan, '$.**."Index Name"') #>> '{}';
  EXECUTE format('SELECT count(*), md5(string_agg(q::text, '''' ORDER BY q::text)) FROM (%s) q', query)
  INTO rows, digest;
END $$;
CREATE VIEW agreement AS
SELECT bitmap.index, plain.rows, bitmap.digest = plain.digest AS bitmap_agrees,
       direct.digest = plain.digest AS index_agrees
FROM unnest(ARRAY['* FROM thing WHERE k BETWEEN 2900 AND 3100',
                  'k, extra FROM thing WHERE k < 500',
                  '* FROM thing WHERE code = 5',
                  '* FROM thing WHERE tags @> ''{3,105}''',
                  '* FROM thing WHERE spot <@ box ''(0,50),(9,70)''',
                  '* FROM thing WHERE label ^@ ''w29''',
                  '* FROM thing WHERE born BETWEEN 2500 AND 3500',
                  '* FROM thing WHERE k % 10 = 5 AND spare = 0',
                  '* FROM thing WHERE code = 6 OR code = 7']) query,
     scan('seqscan', 'SELECT ' || query) plain, scan('bitmapscan', 'SELECT ' || query) bitmap,
     scan('indexscan', 'SELECT ' || query) direct;
TABLE agreement;

-- Each update changes one column: a key, an included column, a predicate's column, or none.
BEGIN;
UPDATE thing SET unindexed = 1 WHERE k % 2 = 0;
UPDATE thing SET code = 5 WHERE k % 101 = 0;
UPDATE thing SET tags = '{3,105}' WHERE k % 103 = 0;
UPDATE thing SET spot = '(1,60)' WHERE k % 107 = 0;
UPDATE thing SET label = NULL WHERE k % 7 = 0;
UPDATE thing SET born = 3000 WHERE k % 109 = 0;
UPDATE thing SET spare = 1 WHERE k % 15 = 0;
UPDATE thing SET extra = -1 WHERE k % 13 = 0;
DELETE FROM thing WHERE k % 17 = 0;
UPDATE thing SET unindexed = unindexed + 1 WHERE k % 3 = 0;
TABLE agreement;
SAVEPOINT undone;
UPDATE thing SET code = 5, born = 3000;
ROLLBACK TO undone;
SELECT brin_summarize_new_values('thing_brin') > 0 AS summarised;
COMMIT;
TABLE agreement;
VACUUM thing;
TABLE agreement;

-- Builds over this transaction's pending changes.
BEGIN;
UPDATE thing SET unindexed = 9 WHERE k % 5 = 0;
UPDATE thing SET code = 6 WHERE k % 113 = 0;
DELETE FROM thing WHERE k % 19 = 0;
REINDEX TABLE thing;
TABLE agreement;
ROLLBACK;
REINDEX TABLE CONCURRENTLY thing;
TABLE agreement;

SET enable_seqscan = off;
SET enable_bitmapscan = off;
EXPLAIN (COSTS OFF) SELECT k, extra FROM thing WHERE k IN (12, 13, 17);
SELECT k, extra FROM thing WHERE k IN (12, 13, 17);
SELECT k FROM thing ORDER BY spot <-> point '(20.1,20.2)' LIMIT 3;
SELECT min(k), max(k) FROM thing;
RESET ALL;
DROP VIEW agreement, fresh;
DROP TABLE thing;

-- A bitmap too large for work_mem names whole blocks.
CREATE TABLE many (k int, v int) USING acikv;
INSERT INTO many SELECT i % 50, i FROM generate_series(1, 300000) i;
CREATE INDEX ON many (k);
SET work_mem = '64kB';
SELECT index, rows, digest = (scan('seqscan', 'SELECT v FROM many WHERE k = 7')).digest AS agrees
FROM scan('bitmapscan', 'SELECT v FROM many WHERE k = 7');
RESET work_mem;
DROP TABLE many;
DROP FUNCTION scan;
