# Scans by block beside a writer: a BRIN summary must cover rows that are not yet committed, and the
# plan that rechecks an updated row must not prefetch blocks that the table's file does not have.

setup
{
  CREATE FUNCTION skip_row_ids(regclass, bigint) RETURNS void
  AS 'acikv', 'acikv_skip_row_ids' LANGUAGE C STRICT;

  CREATE TABLE near (k int) USING acikv WITH (autovacuum_enabled = off);
  CREATE INDEX near_k ON near USING brin (k) WITH (pages_per_range = 1);
  INSERT INTO near SELECT generate_series(1, 300);

  CREATE TABLE far (k int PRIMARY KEY, n int) USING acikv;
  SELECT skip_row_ids('far', 40000000);
  INSERT INTO far SELECT i, 0 FROM generate_series(1, 3000) i;
}
teardown { DROP TABLE near, far; DROP FUNCTION skip_row_ids; }

session writer
setup          { BEGIN; }
step change    { INSERT INTO near VALUES (1000); DELETE FROM near WHERE k = 300; }
step update    { UPDATE far SET n = 1 WHERE k = 1; }
step commit    { COMMIT; }
step rollback  { ROLLBACK; }

session reader
setup          { SET enable_seqscan = off; SET enable_indexscan = off; SET jit = off; }
step summarize { SELECT brin_summarize_new_values('near_k'); }
step find      { SELECT k FROM near WHERE k = 1000 UNION ALL SELECT k FROM near WHERE k = 300; }
step recheck
{
  UPDATE far f SET n = (SELECT count(*) FROM far WHERE k > f.n) WHERE k = 1 RETURNING n;
}

permutation change summarize commit find
permutation change summarize rollback find
permutation update recheck commit
