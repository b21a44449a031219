-- Add half as many rows as kv has to a table without indexes
-- clients: 1
CREATE TABLE log (k bigint, v text);
-- run
INSERT INTO log SELECT k, repeat('.', 100) FROM generate_series(1, :rows::int / 2) k;
