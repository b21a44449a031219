-- Scan 1,000 partitions of 100 rows
-- writes: none
-- clients: 1
CREATE TABLE parts (k int, n int) PARTITION BY LIST (k);
SELECT format('CREATE TABLE part_%s PARTITION OF parts FOR VALUES IN (%1$s)', k)
	FROM generate_series(0, 999) k \gexec
INSERT INTO parts SELECT n / 100, n FROM generate_series(0, 99999) n;
-- run
SELECT sum(n) FROM parts;
