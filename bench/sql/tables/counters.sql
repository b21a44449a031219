CREATE TABLE counters (k int PRIMARY KEY, hits bigint, expires timestamptz);
INSERT INTO counters SELECT k, 0, now() FROM generate_series(1, 10000) k;
