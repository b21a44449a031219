-- Add a partition, fill it with 1,000 rows, and drop it
-- clients: 1
-- protocol: simple
CREATE TABLE days (day int, n int) PARTITION BY LIST (day);
-- run
CREATE TABLE today PARTITION OF days FOR VALUES IN (1);
INSERT INTO days SELECT 1, generate_series(1, 1000);
DROP TABLE today;
