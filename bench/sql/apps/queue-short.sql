-- A queue that has drained to ten entries
-- tables: queue
-- clients: 1
DELETE FROM queue WHERE id <= 9990;
-- run
INSERT INTO queue (payload) VALUES (repeat('.', 200));
DELETE FROM queue WHERE id = (SELECT id FROM queue ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
	RETURNING payload;
