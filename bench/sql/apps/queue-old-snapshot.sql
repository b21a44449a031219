-- The queue, while a snapshot stays open
-- tables: queue
-- snapshot: postgres
-- run
INSERT INTO queue (payload) VALUES (repeat('.', 200));
DELETE FROM queue WHERE id = (SELECT id FROM queue ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
	RETURNING payload;
