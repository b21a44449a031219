-- Raise an indexed score, and read the top ten
-- tables: counters
CREATE INDEX ON counters (hits);
-- run
\set k random_exponential(1, 10000, 8)
UPDATE counters SET hits = hits + 1 WHERE k = :k;
SELECT k, hits FROM counters ORDER BY hits DESC LIMIT 10;
