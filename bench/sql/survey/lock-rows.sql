-- Lock 100 rows and change none
-- tables: counters
-- run
\set k 100 * random(0, 99)
SELECT count(*) FROM (SELECT FROM counters WHERE k > :k AND k <= :k + 100 ORDER BY k FOR UPDATE) locked;
