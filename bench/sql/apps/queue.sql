-- Add to a queue of 10,000, and take its oldest entry
-- tables: queue
-- run
INSERT INTO queue (payload) VALUES (repeat('.', 200));
DELETE FROM queue WHERE id = (SELECT id FROM queue ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
	RETURNING payload;
