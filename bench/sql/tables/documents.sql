CREATE TABLE documents (k int PRIMARY KEY, views int, body text);
INSERT INTO documents
	SELECT k, 0, string_agg(encode(sha256(int4send(k * 1000 + piece)), 'hex'), '')
	FROM generate_series(1, 1000) k, generate_series(1, 800) piece GROUP BY k;
