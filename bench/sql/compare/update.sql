-- Update a row by its key
-- tables: kv
-- writes: updates
-- rival: unlogged
-- run
\set k random(1, :rows)
\set n random(1, 1000000000)
UPDATE kv SET v = lpad(:n::int::text, 100, '.') WHERE k = :k;
