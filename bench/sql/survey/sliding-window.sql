-- Limit a rate with a log: forget a caller's old hits, count the rest and add one
CREATE TABLE hits (caller int, at timestamptz);
CREATE INDEX ON hits (caller, at);
INSERT INTO hits SELECT k % 100, now() FROM generate_series(1, 2000) k;
-- run
\set caller 25 * :client_id + random(0, 24)
DELETE FROM hits WHERE caller = :caller AND at < now() - interval '200 ms';
SELECT count(*) FROM hits WHERE caller = :caller;
INSERT INTO hits VALUES (:caller, now());
