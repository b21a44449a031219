-- Retag a document, and find others by a tag through a GIN index
CREATE TABLE tagged (k int PRIMARY KEY, tags jsonb);
INSERT INTO tagged SELECT k, jsonb_build_object('tag', k % 1000) FROM generate_series(1, 20000) k;
CREATE INDEX ON tagged USING gin (tags jsonb_path_ops) WITH (fastupdate = off);
-- run
\set k random(1, 20000)
\set tag random(0, 999)
UPDATE tagged SET tags = jsonb_build_object('tag', :tag::int) WHERE k = :k;
SELECT count(*) FROM tagged WHERE tags @> jsonb_build_object('tag', :tag::int);
