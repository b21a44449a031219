CREATE TABLE sessions (token text PRIMARY KEY, data text, expires timestamptz);
INSERT INTO sessions
	SELECT md5(k::text), repeat(md5(k || 'data'), 12), now() + k * interval '1 s'
	FROM generate_series(1, :rows / 10) k;
CREATE INDEX ON sessions (expires);
