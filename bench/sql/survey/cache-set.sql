-- Count a cache's entries, then look one up and replace it with a value of another size
-- protocol: simple
CREATE TABLE cache (name text PRIMARY KEY, value text, expires timestamptz);
CREATE INDEX ON cache (expires);
INSERT INTO cache SELECT 'page-' || k, repeat('.', 500), now() FROM generate_series(1, 300) k;
-- run
\set k random(1, 300)
\set size random(100, 1500)
SELECT count(*) FROM cache;
BEGIN;
SELECT expires FROM cache WHERE name = 'page-' || :k;
UPDATE cache SET value = repeat('.', :size), expires = now() WHERE name = 'page-' || :k;
COMMIT;
