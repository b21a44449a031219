# A snapshot sees the same rows by every path, whatever is done to the table after it was taken.

setup
{
  CREATE TABLE past (k int PRIMARY KEY, n int) USING acikv;
  INSERT INTO past VALUES (1, 10), (2, 20), (3, 30), (4, 40);
  CREATE FUNCTION rows_by(kind text) RETURNS text LANGUAGE plpgsql
  SET enable_seqscan = off SET enable_indexscan = off SET enable_bitmapscan = off AS $$
  DECLARE found text;
  BEGIN
    PERFORM set_config('enable_' || kind, 'on', true);
    EXECUTE 'SELECT string_agg(p::text, '' '' ORDER BY p) FROM past p WHERE k > 0' INTO found;
    RETURN found;
  END $$;
}
teardown { DROP TABLE past; DROP FUNCTION rows_by; }

session old
setup          { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step read      { SELECT DISTINCT rows_by(k) FROM unnest(ARRAY['seqscan', 'indexscan', 'bitmapscan']) k; }
step read_by_n { SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SELECT * FROM past WHERE n IN (10, 11, 12, 30) ORDER BY k; }
step finish    { COMMIT; }

session new
step change
{
  UPDATE past SET n = n + 1 WHERE k = 1;
  UPDATE past SET k = 5 WHERE k = 2;
  DELETE FROM past WHERE k = 3;
  INSERT INTO past VALUES (3, 31);
}
step again     { UPDATE past SET n = n + 1; }
step persist   { SELECT acikv_persist() > 0 AS persisted; }
step look      { SELECT rows_by('indexscan'); }
step vacuum    { VACUUM past; }
step full      { VACUUM FULL past; }
step cluster   { CLUSTER past USING past_pkey; }
step reindex   { REINDEX TABLE past; }
step index_n   { CREATE INDEX ON past (n); }

permutation change again persist look vacuum read finish read
permutation change again full read finish read
permutation change again cluster persist vacuum read finish read
permutation change reindex read finish read
permutation change again index_n read_by_n finish read_by_n
