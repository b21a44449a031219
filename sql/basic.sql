-- Rows go in, change and come out.
CREATE TABLE item (k int PRIMARY KEY, v text, n numeric DEFAULT 1.5) USING acikv;
SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam WHERE c.oid = 'item'::regclass;
SELECT * FROM item;
INSERT INTO item VALUES (1, 'one'), (2, ''), (3, NULL) RETURNING *;
INSERT INTO item VALUES (4, 'four'), (1, 'again');
UPDATE item SET v = 'a value that outgrows its place' WHERE k = 1 RETURNING *;
UPDATE item SET k = 20, n = NULL WHERE k = 2 RETURNING *;
DELETE FROM item WHERE v IS NULL RETURNING *;
INSERT INTO item VALUES (2, 'key reused'), (3, 'key reused');
SELECT * FROM item ORDER BY k;
TRUNCATE item;
INSERT INTO item VALUES (1, 'after truncate');
SELECT * FROM item;
DROP TABLE item;

-- Every alignment, with and without a null bitmap.
CREATE TABLE mixed (a bool, b int8, c "char", d int2, e text, f float8, g uuid, h int4[],
                    i interval, j name, k point, l jsonb) USING acikv;
INSERT INTO mixed VALUES (true, 9e18, 'c', -2, 'é', 0.25, '00000000-0000-0000-0000-0000000000ff',
                          '{1,NULL}', '1 day', 'j', '(1,2)', '{"l": 1}');
INSERT INTO mixed (b, f, l) VALUES (-1, 'NaN', '[]');
INSERT INTO mixed DEFAULT VALUES;
SELECT mixed FROM mixed ORDER BY b;
DROP TABLE mixed;

-- No columns, and as many as there can be.
CREATE TABLE bare () USING acikv;
INSERT INTO bare SELECT FROM generate_series(1, 700);
INSERT INTO bare DEFAULT VALUES;
SELECT count(*) FROM bare;
DELETE FROM bare WHERE ctid IN (SELECT ctid FROM bare LIMIT 698);
ALTER TABLE bare ADD COLUMN late int DEFAULT 7;
SELECT * FROM bare;
SELECT format('CREATE TABLE wide (%s) USING acikv', string_agg('c' || i || ' int2', ', ')) AS command
FROM generate_series(1, 1600) i \gset
:command;
INSERT INTO wide (c1, c801, c1600) VALUES (1, 801, 1600);
UPDATE wide SET c2 = 2, c801 = NULL;
SELECT c1, c2, c801, c1599, c1600 FROM wide;
DROP TABLE bare, wide;

-- Generated and identity columns, checks, and the default access method.
SET default_table_access_method = acikv;
CREATE TABLE made (id int GENERATED ALWAYS AS IDENTITY, a int NOT NULL CHECK (a > 0),
                   twice int GENERATED ALWAYS AS (a * 2) STORED UNIQUE);
INSERT INTO made (a) VALUES (1), (2);
UPDATE made SET a = 2 WHERE id = 1;
UPDATE made SET a = 0 WHERE id = 1;
UPDATE made SET a = 5 WHERE id = 1;
SELECT * INTO made_copy FROM made;
CREATE TABLE made_like (LIKE made INCLUDING ALL);
SELECT * FROM made_copy ORDER BY id;
SELECT relname, amname FROM pg_class c JOIN pg_am a ON a.oid = relam
WHERE relname LIKE 'made%' AND relkind = 'r' ORDER BY 1;
DROP TABLE made, made_copy, made_like;

-- Temporary and unlogged tables.
CREATE TEMP TABLE kept (k int PRIMARY KEY);
CREATE TEMP TABLE emptied (k int PRIMARY KEY) ON COMMIT DELETE ROWS;
CREATE UNLOGGED TABLE unlogged (k int PRIMARY KEY);
BEGIN;
CREATE TEMP TABLE dropped (k int) ON COMMIT DROP;
INSERT INTO dropped VALUES (1), (2);
INSERT INTO kept TABLE dropped;
INSERT INTO emptied TABLE dropped;
INSERT INTO unlogged TABLE emptied;
COMMIT;
SELECT (SELECT count(*) FROM kept) AS kept, (SELECT count(*) FROM emptied) AS emptied,
       (SELECT count(*) FROM unlogged) AS unlogged, to_regclass('dropped') AS dropped;
BEGIN;
INSERT INTO emptied VALUES (1), (2);
SELECT * FROM emptied ORDER BY k;
COMMIT;
SELECT * FROM emptied;
DISCARD TEMP;
DROP TABLE unlogged;
