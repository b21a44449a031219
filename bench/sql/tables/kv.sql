CREATE TABLE kv (k bigint PRIMARY KEY, n int, v text);
INSERT INTO kv SELECT k, 0, repeat('.', 100) FROM generate_series(1, :rows) k;
