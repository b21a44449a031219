CREATE TABLE metrics (at bigint, series int, value float8);
INSERT INTO metrics SELECT k, abs(hashint4(k) % 1000), k % 97 FROM generate_series(1, :rows / 5) k;
