# CLUSTER and VACUUM FULL give rows new ids.  An older snapshot must still find out what became of a
# row that moved, and its lock on the old version must still guard the new one.

setup
{
  CREATE TABLE chain (k int PRIMARY KEY, rank int) USING acikv;
  CREATE INDEX chain_rank ON chain (rank);
  INSERT INTO chain SELECT i, -i FROM generate_series(1, 6) i;
  UPDATE chain SET rank = rank * 2;
  DELETE FROM chain WHERE k = 1;
}
teardown { DROP TABLE chain; }

session old
setup          { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step read      { SELECT * FROM chain ORDER BY k; }
step share     { SELECT * FROM chain WHERE k = 2 FOR KEY SHARE; }
step update    { UPDATE chain SET rank = 0 WHERE k = 3; }
step undelete  { UPDATE chain SET rank = 0 WHERE k = 4; }
step finish    { ROLLBACK; }

session new
step move_twice
{
  UPDATE chain SET rank = rank + 100 WHERE k IN (2, 3);
  UPDATE chain SET rank = rank - 107 WHERE k IN (2, 3);
  DELETE FROM chain WHERE k = 4;
}
step by_sort   { SET enable_indexscan = off; CLUSTER chain USING chain_rank; RESET ALL; }
step by_index  { SET enable_sort = off; CLUSTER chain USING chain_rank; RESET ALL; }
step full      { VACUUM FULL chain; }
step in_order  { SELECT * FROM chain; }
step other     { DELETE FROM chain WHERE k = 3; }
step delete    { DELETE FROM chain WHERE k = 2; }

permutation move_twice by_sort in_order read share other delete finish
permutation move_twice by_index in_order read share other delete finish
permutation move_twice full by_sort read share other delete finish
permutation move_twice by_sort update finish
permutation move_twice full undelete finish
