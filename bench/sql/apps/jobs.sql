-- Add a job, claim the oldest through a partial index, and delete it
-- tables: queue
ALTER TABLE queue ADD claimed boolean NOT NULL DEFAULT false;
CREATE INDEX ON queue (id) WHERE NOT claimed;
-- run
INSERT INTO queue (payload) VALUES (repeat('.', 200));
UPDATE queue SET claimed = true
	WHERE id = (SELECT id FROM queue WHERE NOT claimed ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
	RETURNING id AS job \gset
DELETE FROM queue WHERE id = :job;
