# An old snapshot keeps the large values of its rows, through updates, persists and rewrites.  A
# writer that has waited keeps the value that it finds.

setup
{
  CREATE FUNCTION body(seed int) RETURNS text IMMUTABLE LANGUAGE sql
  AS $$ SELECT string_agg(md5(seed || '.' || i), '') FROM generate_series(1, 300) i $$;
  CREATE TABLE doc (k int PRIMARY KEY, seed int, v text) USING acikv;
  CREATE UNIQUE INDEX doc_digest ON doc (md5(v));
  CREATE TABLE note (k int, seed int, v text) USING acikv;
  INSERT INTO doc SELECT i, i, body(i) FROM generate_series(1, 4) i;
  INSERT INTO note VALUES (1, 1, body(1));
}
teardown { DROP TABLE doc, note; DROP FUNCTION body; }

session old
step begin     { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step read      { SELECT k, seed, v = body(seed) AS intact FROM doc ORDER BY k; COMMIT; }
step keep      { UPDATE note SET k = k + 1; }
step replace   { UPDATE note SET seed = seed + 1, v = body(seed + 1); }
step rival     { INSERT INTO doc VALUES (6, 5, body(5)) ON CONFLICT (md5(v)) DO NOTHING; }

session new
step change
{
  UPDATE doc SET seed = 11, v = body(11) WHERE k = 1;
  UPDATE doc SET k = 12 WHERE k = 2;
  DELETE FROM doc WHERE k = 3;
}
step again     { UPDATE doc SET seed = 22, v = body(22) WHERE k = 12; }
step persist   { CHECKPOINT; }
step full      { VACUUM FULL doc; }
step by_sort   { SET enable_indexscan = off; CLUSTER doc USING doc_digest; RESET ALL; }
step reindex   { REINDEX TABLE doc; }
step now       { SELECT k, seed, v = body(seed) AS intact FROM doc ORDER BY k; }
step write     { BEGIN; UPDATE note SET seed = 7, v = body(7); }
step insert    { BEGIN; INSERT INTO doc VALUES (5, 5, body(5)); }
step commit    { COMMIT; }
step abort     { ROLLBACK; }
step notes     { SELECT k, seed, v = body(seed) AS intact FROM note; }

permutation begin change again persist read now
permutation begin change again full reindex persist read now
permutation begin change again by_sort persist read now
permutation write keep commit persist notes
permutation write replace commit persist notes
permutation write keep abort persist notes
permutation insert rival commit now
permutation insert rival abort now
