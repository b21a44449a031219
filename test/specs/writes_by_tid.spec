# A write by ctid that has waited for an update does what it does on heap.  It misses the changed
# row, except in PostgreSQL's releases from before November 2025, which do not check the ctid again.

setup
{
  CREATE TABLE ours USING acikv AS SELECT 10 n;
  CREATE TABLE theirs USING heap AS SELECT 10 n;
}
teardown { DROP TABLE ours, theirs; }

session a
setup          { BEGIN; }
step a_update  { UPDATE ours SET n = n + 1; UPDATE theirs SET n = n + 1; }
step a_commit  { COMMIT; }

session b
step b_ours    { UPDATE ours SET n = 0 WHERE ctid = '(0,1)'; }
step b_compare { SELECT ours.n = theirs.n AS as_on_heap FROM ours, theirs; }

session c
step c_theirs  { UPDATE theirs SET n = 0 WHERE ctid = '(0,1)'; }

permutation a_update b_ours c_theirs(b_ours) a_commit b_compare
