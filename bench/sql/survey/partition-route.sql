-- Insert 10,000 rows that alternate among 50 partitions
-- clients: 1
CREATE TABLE shards (k int, n int) PARTITION BY LIST (k);
SELECT format('CREATE TABLE shard_%s PARTITION OF shards FOR VALUES IN (%1$s)', k)
	FROM generate_series(0, 49) k \gexec
-- run
INSERT INTO shards SELECT n % 50, n FROM generate_series(1, 10000) n;
