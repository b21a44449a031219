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
