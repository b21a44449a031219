-- Send a message, hide the first visible one for a while, and archive it
-- tables: queue
ALTER TABLE queue ADD visible timestamptz DEFAULT now(), ADD reads int DEFAULT 0;
CREATE INDEX ON queue (visible);
CREATE TABLE archive (LIKE queue, PRIMARY KEY (id));
-- run
INSERT INTO queue (payload) VALUES (repeat('.', 200));
WITH next AS (SELECT id FROM queue WHERE visible <= clock_timestamp() ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
UPDATE queue SET visible = now() + interval '30 s', reads = reads + 1 FROM next WHERE queue.id = next.id
	RETURNING queue.id AS message \gset
WITH done AS (DELETE FROM queue WHERE id = :message RETURNING *) INSERT INTO archive SELECT * FROM done;
