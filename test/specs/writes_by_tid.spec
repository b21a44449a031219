# A write by ctid that has waited for an update does what it does on heap.  It misses the changed
# row, except in PostgreSQL's releases from before November 2025, which do not check the ctid again.

setup
{
  CREATE TABLE ours USING acikv AS SELECT 10 n;
  CREATE TABLE theirs USING heap AS SELECT 10 n;
  CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN coalesce(new, old); END';
}
teardown { DROP TABLE ours, theirs; DROP FUNCTION pass; }

session a
setup          { BEGIN; }
step a_update  { UPDATE ours SET n = n + 1; UPDATE theirs SET n = n + 1; }
step a_trigger
{
  CREATE TRIGGER pass BEFORE UPDATE OR DELETE ON ours FOR EACH ROW EXECUTE FUNCTION pass();
  COMMIT; BEGIN;
}
step a_commit  { COMMIT; }

session b
step b_ours    { UPDATE ours SET n = 0 WHERE ctid = '(0,1)'; }
step b_no_tids { SET enable_tidscan = off; }
step b_delete  { DELETE FROM ours WHERE ctid = '(0,1)'; }
step b_merge   { MERGE INTO ours USING (VALUES (1)) s ON ctid = '(0,1)' WHEN MATCHED THEN UPDATE SET n = 0; }
step b_any     { UPDATE ours SET n = n + 100 RETURNING ctid, n; }
step b_show    { TABLE ours; RESET enable_tidscan; }
step b_compare { SELECT ours.n = theirs.n AS as_on_heap FROM ours, theirs; }

session c
step c_theirs  { UPDATE theirs SET n = 0 WHERE ctid = '(0,1)'; }

permutation a_update b_ours c_theirs(b_ours) a_commit b_compare

# A BEFORE trigger changes nothing in that.  Every release checks the ctid in a sequential scan.
permutation a_trigger b_no_tids a_update b_ours a_commit b_show
permutation a_trigger b_no_tids a_update b_delete a_commit b_show
permutation a_trigger b_no_tids a_update b_merge a_commit b_show
permutation a_trigger a_update b_any a_commit
