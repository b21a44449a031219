-- Update 100 counters and add them all up, while a snapshot stays open
-- tables: counters
-- snapshot: postgres
-- clients: 1
-- run
\set k 100 * random(0, 99)
UPDATE counters SET hits = hits + 1 WHERE k > :k AND k <= :k + 100;
SELECT sum(hits) FROM counters;
