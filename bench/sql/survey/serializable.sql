-- Read a counter and update it, at the serializable level
-- tables: counters
-- clients: 1
-- run
\set k random(1, 10000)
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT sum(hits) FROM counters WHERE k >= :k AND k < :k + 20;
UPDATE counters SET hits = hits + 1 WHERE k = :k;
COMMIT;
