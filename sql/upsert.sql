-- ON CONFLICT and MERGE in one session.
CREATE TABLE stock (k int PRIMARY KEY, code text UNIQUE, n int) USING acikv;
INSERT INTO stock VALUES (1, 'a', 1), (2, 'b', 1);
INSERT INTO stock VALUES (1, 'x', 1), (3, 'b', 1), (4, 'd', 1), (4, 'e', 1)
ON CONFLICT DO NOTHING RETURNING *;

-- Applications tell an insert from an update by xmax.
INSERT INTO stock VALUES (1, 'a', 5), (5, 'e', 5)
ON CONFLICT (k) DO UPDATE SET n = stock.n + excluded.n RETURNING *, xmax = 0 AS inserted;
INSERT INTO stock VALUES (20, 'b', 0)
ON CONFLICT (code) DO UPDATE SET k = excluded.k RETURNING *, xmax = 0 AS inserted;
BEGIN;
INSERT INTO stock VALUES (6, 'f', 1) ON CONFLICT (k) DO UPDATE SET n = 2 RETURNING *, xmax = 0 AS inserted;
INSERT INTO stock VALUES (6, 'f', 1) ON CONFLICT (k) DO UPDATE SET n = 2 RETURNING *, xmax = 0 AS inserted;
DELETE FROM stock WHERE k = 6;
INSERT INTO stock VALUES (6, 'f', 3) ON CONFLICT (k) DO UPDATE SET n = 4 RETURNING *, xmax = 0 AS inserted;
COMMIT;
INSERT INTO stock VALUES (1, 'a', 0) ON CONFLICT (k) DO UPDATE SET n = 0 WHERE stock.n > 100 RETURNING *;
INSERT INTO stock VALUES (1, 'z', 0) ON CONFLICT (k) DO UPDATE SET code = 'b';

-- One command may not change a row twice, whether it made, updated or moved it.
\set VERBOSITY terse
INSERT INTO stock VALUES (7, 'g', 0), (7, 'h', 0) ON CONFLICT (k) DO UPDATE SET n = 9;
INSERT INTO stock VALUES (1, 'g', 0), (1, 'h', 0) ON CONFLICT (k) DO UPDATE SET n = 9;
INSERT INTO stock VALUES (1, 'g', 0), (1, 'h', 0) ON CONFLICT (k) DO UPDATE SET code = excluded.code;
MERGE INTO stock USING (VALUES (1), (1)) s (k) ON s.k = stock.k WHEN MATCHED THEN UPDATE SET n = 9;
MERGE INTO stock USING (VALUES (1), (1)) s (k) ON s.k = stock.k WHEN MATCHED THEN DELETE;
\set VERBOSITY default

-- A transaction's own rows are no serialization failure.
BEGIN ISOLATION LEVEL REPEATABLE READ;
INSERT INTO stock VALUES (8, 'h', 0), (8, 'i', 0) ON CONFLICT DO NOTHING RETURNING *;
DO $$
BEGIN
  FOR i IN 1..600 LOOP
    INSERT INTO stock VALUES (8, 'h', 1) ON CONFLICT (k) DO UPDATE SET n = stock.n + 1;
  END LOOP;
END $$;
COMMIT;

MERGE INTO stock USING (VALUES (1, -6), (4, 3), (5, NULL), (9, 9), (20, 0)) s (k, n) ON s.k = stock.k
WHEN MATCHED AND stock.n + s.n = 0 THEN DELETE
WHEN MATCHED AND s.n IS NULL THEN UPDATE SET code = 'moved'
WHEN MATCHED AND s.n = 0 THEN DO NOTHING
WHEN MATCHED THEN UPDATE SET n = stock.n + s.n
WHEN NOT MATCHED THEN INSERT VALUES (s.k, 'new', s.n);
SELECT * FROM stock ORDER BY k;
DROP TABLE stock;

-- Partial, expression and exclusion arbiters.
CREATE TABLE alias (name text, active bool, span int4range, EXCLUDE USING gist (span WITH &&)) USING acikv;
CREATE UNIQUE INDEX ON alias (lower(name)) WHERE active;
INSERT INTO alias VALUES ('Ann', true, '[1,3)'), ('ann', false, NULL);
INSERT INTO alias VALUES ('ANN', true) ON CONFLICT (lower(name)) WHERE active
DO UPDATE SET active = false RETURNING *;
INSERT INTO alias VALUES ('ANN', true) ON CONFLICT (lower(name)) WHERE active
DO UPDATE SET active = false RETURNING *;
INSERT INTO alias VALUES ('b', true, '[2,4)'), ('c', true, '[3,5)') ON CONFLICT DO NOTHING RETURNING *;
DROP TABLE alias;
