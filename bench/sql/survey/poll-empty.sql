-- Poll a queue that is nearly always empty
-- tables: queue
DELETE FROM queue;
-- run
\set chance random(1, 10)
\if :chance = 1
INSERT INTO queue (payload) VALUES (repeat('.', 200));
\endif
DELETE FROM queue WHERE id = (SELECT id FROM queue ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED);
