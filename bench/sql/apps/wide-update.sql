-- Update a number beside a value of 50 kB
-- tables: documents
-- run
\set k random(1, 1000)
UPDATE documents SET views = views + 1 WHERE k = :k;
