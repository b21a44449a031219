-- Update a row and insert into a second table
-- run
\set k random(1, :rows)
BEGIN;
UPDATE kv SET n = n + 1 WHERE k = :k;
INSERT INTO log VALUES (:k, 'updated');
COMMIT;
