-- Add 100 entries to a queue, and take the oldest 100
-- tables: queue
-- run
INSERT INTO queue (payload) SELECT repeat('.', 200) FROM generate_series(1, 100);
WITH oldest AS (SELECT id FROM queue ORDER BY id LIMIT 100 FOR UPDATE SKIP LOCKED)
DELETE FROM queue WHERE id = ANY (ARRAY(SELECT id FROM oldest)) RETURNING payload;
