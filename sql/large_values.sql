-- Values of every size, compressed as on heap, and never pointing into another table.
CREATE FUNCTION noise(bytes int) RETURNS text IMMUTABLE LANGUAGE sql
AS $$ SELECT left(string_agg(md5(i::text), ''), bytes) FROM generate_series(0, bytes / 32) i $$;
CREATE TABLE blob (size int PRIMARY KEY, body text, n int DEFAULT 0) USING acikv;
ALTER TABLE blob ALTER body SET STORAGE EXTERNAL;

-- Sizes on both sides of each power of two, so also of a page's and its fractions.
INSERT INTO blob SELECT DISTINCT size, noise(size)
FROM generate_series(6, 16) power, generate_series(-64, 8, 3) step, LATERAL (SELECT (1 << power) + step) s (size);
INSERT INTO blob VALUES (3000000, noise(3000000));
SELECT count(*), bool_and(body = noise(size)) FROM blob;
BEGIN;
UPDATE blob SET n = 1;
SAVEPOINT undone;
UPDATE blob SET body = 'short';
ROLLBACK TO undone;
UPDATE blob SET size = size * 2 + 10000000, body = body || body WHERE size % 2 = 0;
COMMIT;
SELECT acikv_persist() > 0 AS persisted;
VACUUM FULL blob;
SELECT count(*), sum(n), bool_and(body = CASE WHEN size < 10000000 THEN noise(size)
                                         ELSE repeat(noise((size - 10000000) / 2), 2) END) FROM blob;
SELECT substr(body, 5999990) = right(noise(3000000), 11) AS slice FROM blob WHERE size = 16000000;
DROP TABLE blob;

CREATE TABLE packed (extended text, main text, external text, lz4 text COMPRESSION lz4) USING acikv;
ALTER TABLE packed ALTER main SET STORAGE MAIN, ALTER external SET STORAGE EXTERNAL;
INSERT INTO packed SELECT v, v, v, v FROM unnest(ARRAY[repeat('ab', 100), repeat('ab', 50000)]) v;
SELECT length(extended), pg_column_compression(extended) AS extended, pg_column_compression(main) AS main,
       pg_column_compression(external) AS external, pg_column_compression(lz4) AS lz4,
       extended = main AND main = external AND external = lz4 AS equal
FROM packed ORDER BY 1;
DROP TABLE packed;

-- Slices, on both sides of each chunk's end, and of compressed values.
CREATE TABLE sliced (plain text, pglz text, lz4 text COMPRESSION lz4) USING acikv;
ALTER TABLE sliced ALTER plain SET STORAGE EXTERNAL;
INSERT INTO sliced SELECT v, v, v FROM (SELECT string_agg(repeat(md5(i::text), 4), '') FROM generate_series(1, 400) i) s (v);
SELECT count(*), bool_and(substr(plain, start, bytes) = expected AND substr(pglz, start, bytes) = expected
                          AND substr(lz4, start, bytes) = expected)
FROM sliced, unnest('{1, 3992, 3993, 7984, 51200, 51201}'::int[]) start, unnest('{0, 1, 998, 3992, 60000}'::int[]) bytes,
     substr(plain || '', start, bytes) expected;
DROP TABLE sliced;

-- The same values leave their rows as on heap: ANALYZE measures what is left.
CREATE TABLE chosen_heap (a text, b text, main text, external text, list int[]) USING heap;
ALTER TABLE chosen_heap ALTER main SET STORAGE MAIN, ALTER external SET STORAGE EXTERNAL;
CREATE TABLE chosen_acikv (LIKE chosen_heap INCLUDING STORAGE) USING acikv;
CREATE FUNCTION widths(t text, target int, a int, b int, main int, external int) RETURNS int[] LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('TRUNCATE %1$s; ALTER TABLE %1$s SET (toast_tuple_target = %2$s);
    INSERT INTO %1$s VALUES (noise(%3$s), repeat(noise(50), %4$s / 50), noise(%5$s), noise(%6$s), ''{1}'');
    ANALYZE %1$s', t, target, a, b, main, external);
  RETURN array_agg(avg_width ORDER BY attname) FROM pg_stats WHERE tablename = t;
END $$;
SELECT target, widths('chosen_acikv', target, a, b, main, external),
       widths('chosen_acikv', target, a, b, main, external) = widths('chosen_heap', target, a, b, main, external) AS as_heap
FROM (VALUES (2032, 900, 900, 50, 50), (2032, 1500, 900, 50, 50), (2032, 900, 900, 800, 850), (2032, 50, 500000, 50, 3000),
             (2032, 100, 100, 5000, 100), (2032, 100, 100, 9000, 100), (128, 900, 900, 50, 900),
             (8160, 3000, 3000, 50, 1000), (8160, 5000, 50, 50, 4000)) cases (target, a, b, main, external);
DROP TABLE chosen_heap, chosen_acikv;
DROP FUNCTION widths;

-- Rows that arrive with pointers into a TOAST table outlive it.
CREATE TABLE source (k int, body text) USING heap;
INSERT INTO source VALUES (1, noise(100000)), (2, repeat(noise(500), 2000));
CREATE TABLE inserted (k int, body text) USING acikv;
INSERT INTO inserted TABLE source;
CREATE TABLE updated USING acikv AS SELECT k, '' AS body FROM source;
UPDATE updated SET body = source.body FROM source WHERE source.k = updated.k;
CREATE TABLE selected USING acikv AS TABLE source;
CREATE TABLE converted USING heap AS TABLE source;
ALTER TABLE converted SET ACCESS METHOD acikv;
DROP TABLE source;
SELECT k, length(body), count(*), body IN (noise(100000), repeat(noise(500), 2000)) AS intact
FROM (TABLE inserted UNION ALL TABLE updated UNION ALL TABLE selected UNION ALL TABLE converted) t
GROUP BY k, body ORDER BY k;
ALTER TABLE converted SET ACCESS METHOD heap;
SELECT k, length(body) FROM converted ORDER BY k;

-- A compressed indexed value, kept and changed; and an array that PL/pgSQL holds expanded.
CREATE INDEX ON inserted USING hash (body);
UPDATE inserted SET k = k + 10;
UPDATE inserted SET body = body || '!' WHERE k = 12;
SET enable_seqscan = off;
SELECT k FROM inserted WHERE body = noise(100000) OR body = repeat(noise(500), 2000) || '!' ORDER BY k;
RESET enable_seqscan;
CREATE TABLE list (items int[]) USING acikv;
DO $$
DECLARE items int[];
BEGIN
  FOR i IN 1..5000 LOOP items[i] := i; END LOOP;
  INSERT INTO list VALUES (items);
END $$;
SELECT cardinality(items), items[4321] FROM list;
DROP TABLE inserted, updated, selected, converted, list;
DROP FUNCTION noise;
