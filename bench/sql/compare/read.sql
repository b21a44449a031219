-- Read a row by its key
-- tables: kv
-- writes: none
-- run
\set k random(1, :rows)
SELECT v FROM kv WHERE k = :k;
