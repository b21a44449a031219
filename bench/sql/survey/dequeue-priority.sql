-- Add a job with a priority, claim the most urgent, and keep it as completed
CREATE TABLE jobs (
	id uuid PRIMARY KEY DEFAULT gen_random_uuid(), priority int, created timestamptz DEFAULT clock_timestamp(),
	state text DEFAULT 'new', started timestamptz, output jsonb);
CREATE INDEX ON jobs (priority DESC, created) WHERE state = 'new';
INSERT INTO jobs (priority) SELECT k % 5 FROM generate_series(1, 10000) k;
-- run
\set priority random(0, 4)
INSERT INTO jobs (priority) VALUES (:priority);
UPDATE jobs SET state = 'active', started = now() WHERE id = (
	SELECT id FROM jobs WHERE state = 'new' ORDER BY priority DESC, created LIMIT 1 FOR UPDATE SKIP LOCKED)
	RETURNING id AS job \gset
UPDATE jobs SET state = 'completed', output = '{"ok": true}' WHERE id = :job;
