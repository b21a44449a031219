-- Partitions and inheritance, with heap and acikv side by side.
CREATE TABLE event (k int PRIMARY KEY, v text) PARTITION BY RANGE (k);
CREATE TABLE event_low PARTITION OF event FOR VALUES FROM (0) TO (10) USING acikv;
CREATE TABLE event_heap PARTITION OF event FOR VALUES FROM (10) TO (20) USING heap;
CREATE TABLE event_high (gone int, v text, k int NOT NULL) USING acikv;
ALTER TABLE event_high DROP gone;
INSERT INTO event_high VALUES ('misfit', 5), ('fits', 25);
ALTER TABLE event ATTACH PARTITION event_high FOR VALUES FROM (20) TO (30);
DELETE FROM event_high WHERE k = 5;
ALTER TABLE event ATTACH PARTITION event_high FOR VALUES FROM (20) TO (30);
CREATE TABLE event_rest PARTITION OF event DEFAULT USING acikv;
CREATE TABLE remark (event int REFERENCES event ON UPDATE CASCADE) USING acikv;
COPY event FROM stdin;
1	a
11	b
21	c
2	d
31	e
\.
INSERT INTO remark VALUES (1), (21);

-- Rows move in every direction, and their foreign keys follow.
UPDATE event SET k = k + 10 WHERE k = 31 RETURNING tableoid::regclass, *;
UPDATE event SET k = 12 WHERE k = 1 RETURNING tableoid::regclass, *;
UPDATE event SET k = 22 WHERE k = 12 RETURNING tableoid::regclass, *;
BEGIN;
UPDATE event SET v = 'C' WHERE k = 21;
UPDATE event SET k = 3 WHERE k = 21 RETURNING tableoid::regclass, *;
UPDATE event SET k = 23 FROM generate_series(1, 3) WHERE k = 3 RETURNING tableoid::regclass, k, v;
COMMIT;
SELECT * FROM remark ORDER BY 1;
INSERT INTO event VALUES (25, 'x'), (4, 'y') ON CONFLICT (k) DO UPDATE SET v = event.v || excluded.v;
MERGE INTO event USING (VALUES (2), (11), (26)) s (k) ON s.k = event.k
WHEN MATCHED THEN UPDATE SET k = event.k + 16
WHEN NOT MATCHED THEN INSERT VALUES (s.k, 'merged');
SELECT tableoid::regclass, * FROM event ORDER BY k FOR SHARE;
CREATE TABLE event_late PARTITION OF event FOR VALUES FROM (40) TO (50) USING acikv;
\set VERBOSITY sqlstate
ALTER TABLE event DETACH PARTITION event_high;
\set VERBOSITY default
DROP TABLE remark, event_rest;
ANALYZE event;
SELECT reltuples FROM pg_class WHERE oid = 'event'::regclass;
ALTER TABLE event DETACH PARTITION event_high CONCURRENTLY;
TRUNCATE event;
SELECT (SELECT count(*) FROM event) AS attached, (SELECT count(*) FROM event_high) AS detached;
DROP TABLE event, event_high;

CREATE TABLE animal (name text, legs int) USING acikv;
CREATE TABLE bird (flies bool) INHERITS (animal) USING acikv;
CREATE TABLE fish () INHERITS (animal) USING heap;
INSERT INTO animal VALUES ('cat', 4);
INSERT INTO bird VALUES ('emu', 2, false), ('owl', 2, true);
INSERT INTO fish VALUES ('cod', 0);
ALTER TABLE animal ADD seen int DEFAULT 1;
UPDATE animal SET seen = seen + legs;
DELETE FROM animal WHERE name = 'emu';
UPDATE ONLY animal SET name = upper(name);
SELECT tableoid::regclass, * FROM animal ORDER BY legs FOR UPDATE;
DROP TABLE animal, bird, fish;

-- A partition that is heap without saying so gets a warning, if others are acikv.
CREATE TABLE daily (day int) PARTITION BY RANGE (day);
CREATE TABLE day_0 PARTITION OF daily FOR VALUES FROM (0) TO (1);
CREATE TABLE day_1 PARTITION OF daily FOR VALUES FROM (1) TO (2) USING acikv;
CREATE TABLE day_2 PARTITION OF daily FOR VALUES FROM (2) TO (3);
CREATE TABLE day_3 PARTITION OF daily FOR VALUES FROM (3) TO (4) USING heap;
CREATE TABLE later PARTITION OF daily FOR VALUES FROM (4) TO (9) PARTITION BY RANGE (day);
CREATE TABLE day_4 PARTITION OF later FOR VALUES FROM (4) TO (5);
ALTER TABLE daily DETACH PARTITION later;
ALTER TABLE daily ATTACH PARTITION later FOR VALUES FROM (4) TO (9);
SET default_table_access_method = acikv;
CREATE TABLE day_5 PARTITION OF later FOR VALUES FROM (5) TO (6);
RESET default_table_access_method;
DROP TABLE daily;
