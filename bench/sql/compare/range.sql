-- Read 50 rows in the order of their keys
-- tables: kv
-- writes: none
-- run
\set k random(1, :rows)
SELECT sum(n), min(v) FROM kv WHERE k >= :k AND k < :k + 50;
