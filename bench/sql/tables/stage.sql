CREATE TABLE stage (k int, customer int, amount int, note text);
INSERT INTO stage
	SELECT k, abs(hashint4(k) % 10000), k % 500, md5(k::text) FROM generate_series(1, :rows / 10) k;
