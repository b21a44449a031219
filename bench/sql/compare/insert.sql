-- Insert a row with a random key
-- tables: kv
-- run
\set k random(:rows + 1, 1000000000000000)
INSERT INTO kv VALUES (:k, 0, repeat('.', 100)) ON CONFLICT DO NOTHING;
