-- Replace a value of 10 kB and read it back
CREATE TABLE blobs (k int PRIMARY KEY, body text);
ALTER TABLE blobs ALTER body SET STORAGE EXTERNAL;
INSERT INTO blobs SELECT k, repeat(md5(k::text), 320) FROM generate_series(1, 1000) k;
-- run
\set k random(1, 1000)
UPDATE blobs SET body = repeat(md5(random()::text), 320) WHERE k = :k;
SELECT body FROM blobs WHERE k = :k;
