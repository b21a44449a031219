-- Push on a stack and pop it, by a backward index scan
-- tables: queue
-- run
INSERT INTO queue (payload) VALUES (repeat('.', 200));
DELETE FROM queue WHERE id = (SELECT id FROM queue ORDER BY id DESC LIMIT 1 FOR UPDATE SKIP LOCKED);
