-- Update a quarter of the table
-- tables: kv
-- rival: unlogged
-- clients: 1
-- run
UPDATE kv SET n = n + 1 WHERE k <= :rows::int / 4;
