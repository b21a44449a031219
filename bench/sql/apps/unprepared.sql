-- Update a row and read it, planning each statement as most drivers do
-- tables: kv
-- writes: updates
-- protocol: extended
-- run
\set k random(1, :rows)
UPDATE kv SET n = n + 1 WHERE k = :k;
SELECT n, v FROM kv WHERE k = :k;
