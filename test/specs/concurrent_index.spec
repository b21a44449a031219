# Index builds and BRIN summaries that run beside writers miss no row and hold none twice.

setup
{
  CREATE EXTENSION amcheck;
  CREATE TABLE busy (k int PRIMARY KEY, n int) USING acikv WITH (autovacuum_enabled = off);
  INSERT INTO busy VALUES (1, 10), (2, 20), (3, 30);
}
teardown { DROP TABLE busy; DROP EXTENSION amcheck; }

session builder
setup          { SET enable_seqscan = off; SET jit = off; }
step build     { CREATE UNIQUE INDEX CONCURRENTLY busy_n ON busy (n); }
step rebuild   { REINDEX INDEX CONCURRENTLY busy_n; }
step verify    { SELECT bt_index_check('busy_n', true); SELECT * FROM busy WHERE n > 0 ORDER BY n; }
step brin      { CREATE INDEX busy_brin ON busy USING brin ((k + 0)) WITH (pages_per_range = 1); }
step summarise { SELECT brin_summarize_new_values('busy_brin') > 0 AS summarised; }
step count     { SELECT count(*) FROM busy WHERE k + 0 > 100; }

session a
step a_change  { BEGIN; UPDATE busy SET n = n + 1 WHERE k = 1; DELETE FROM busy WHERE k = 2; }
step a_bulk    { BEGIN; INSERT INTO busy SELECT i, i FROM generate_series(101, 1100) i; }
step a_commit  { COMMIT; }

session b
step b_change  { BEGIN; UPDATE busy SET n = n + 1 WHERE k = 3; INSERT INTO busy VALUES (4, 20); }
step b_clash   { BEGIN; INSERT INTO busy VALUES (4, 30); }
step b_commit  { COMMIT; }

# a holds the build up before its first scan, and b before its second.
permutation a_change build b_change a_commit b_commit verify
permutation a_change build b_clash a_commit b_commit
permutation build a_change rebuild a_commit verify
permutation brin a_bulk summarise a_commit count
