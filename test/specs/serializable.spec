# SSI finds the cycles that snapshots allow: by any scan, whichever of the read and the write comes
# first, and when the cycle runs through a heap table.

setup
{
  CREATE TABLE duty (k int PRIMARY KEY, n int) USING acikv;
  CREATE TABLE rota (n int) USING heap;
  INSERT INTO duty VALUES (1, 0), (2, 0);
  INSERT INTO rota VALUES (0);
}
teardown { DROP TABLE duty, rota; }

session a
setup           { BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off; SET LOCAL jit = off; }
step a_scan     { SELECT sum(n) FROM duty; }
step a_read_one { SET LOCAL enable_bitmapscan = off; SELECT n FROM duty WHERE k = 1; }
step a_read_two { SET LOCAL enable_bitmapscan = off; SELECT n FROM duty WHERE k = 2; }
step a_bitmap   { SET LOCAL enable_indexscan = off; SELECT n FROM duty WHERE k = 2; }
step a_sample   { SELECT sum(n) FROM duty TABLESAMPLE BERNOULLI (100); }
step a_by_tid   { SELECT n FROM duty WHERE ctid = '(0,2)'; }
step a_gap      { SELECT count(*) FROM duty WHERE k > 2; }
step a_write    { UPDATE duty SET n = 1 WHERE k = 1; }
step a_rota     { UPDATE rota SET n = 1; }
step a_commit   { COMMIT; }

session b
setup           { BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL jit = off; }
step b_read_one { SELECT n FROM duty WHERE k = 1; }
step b_rota     { SELECT n FROM rota; }
step b_write    { UPDATE duty SET n = 1 WHERE k = 2; }
step b_delete   { DELETE FROM duty WHERE k = 2; }
step b_insert   { SAVEPOINT s; INSERT INTO duty VALUES (3, 1); RELEASE s; }
step b_commit   { COMMIT; }

permutation b_read_one a_scan a_write b_write a_commit b_commit
permutation b_read_one a_scan a_write b_insert a_commit b_commit
permutation b_read_one b_insert a_scan a_write a_commit b_commit
permutation b_read_one a_read_two a_write b_write a_commit b_commit
permutation b_read_one a_read_two a_write b_delete a_commit b_commit
permutation b_read_one b_write a_read_two a_write a_commit b_commit
permutation b_read_one b_delete a_read_two a_write a_commit b_commit
permutation b_read_one a_bitmap a_write b_write a_commit b_commit
permutation b_read_one a_sample a_write b_write a_commit b_commit
permutation b_read_one a_by_tid a_write b_write a_commit b_commit
permutation b_read_one a_gap a_write b_insert a_commit b_commit
permutation b_rota a_read_two a_rota b_write a_commit b_commit

# The version that a passes over has committed.
permutation a_read_one b_read_one b_write b_commit a_read_two a_write a_commit

# No cycle: different rows, or a dependency one way only.
permutation a_read_one a_write b_write a_commit b_commit
permutation a_scan b_write b_commit a_write a_commit
