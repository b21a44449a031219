-- Rows write no WAL.  EXPLAIN counts only this session's, so other activity does not matter.
CREATE FUNCTION wal_bytes(statement text) RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE plan jsonb;
BEGIN
  EXECUTE 'EXPLAIN (ANALYZE, WAL, FORMAT JSON) ' || statement INTO plan;
  RETURN plan -> 0 -> 'Plan' -> 'WAL Bytes';
END $$;
CREATE TABLE quiet (k int, n int, pad text) USING acikv;
SELECT wal_bytes($$INSERT INTO quiet SELECT generate_series(1, 10000), 0, repeat('x', 100)$$) < 50000 AS insert;
ALTER TABLE quiet ADD PRIMARY KEY (k);
SELECT wal_bytes('UPDATE quiet SET n = n + 1') < 50000 AS update;
SELECT wal_bytes('UPDATE quiet SET k = k, pad = pad || pad') < 50000 AS update_that_grows;
SELECT wal_bytes('SELECT FROM quiet FOR UPDATE') < 50000 AS lock;

-- Indexes do write WAL, which shows that the measure works.
SELECT wal_bytes('UPDATE quiet SET k = -k') > 500000 AS update_of_a_key;
SELECT count(*), sum(n), max(k), min(length(pad)) FROM quiet;
SELECT wal_bytes('DELETE FROM quiet') < 50000 AS delete;
DROP TABLE quiet;
DROP FUNCTION wal_bytes;
