-- Scan the table
-- tables: kv
-- writes: none
-- clients: 1
-- run
SELECT sum(n), count(v) FROM kv;
