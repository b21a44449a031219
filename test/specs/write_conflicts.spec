# Two writers on one row.  In READ COMMITTED the second waits and then works on the first's result,
# wherever that has moved; in REPEATABLE READ it fails.  The reader never waits.

setup
{
  CREATE TABLE account (k int PRIMARY KEY, tag int, n int) USING acikv;
  CREATE INDEX ON account (tag);
  INSERT INTO account VALUES (1, 0, 100), (2, 0, 200);
  CREATE VIEW accounts AS SELECT string_agg(a::text, ' ' ORDER BY k) AS rows FROM account a;
}
teardown { DROP VIEW accounts; DROP TABLE account; }

session a
setup           { BEGIN; }
step a_add      { UPDATE account SET n = n + 1 WHERE k = 1; }
step a_retag    { UPDATE account SET tag = tag + 1, n = n + 1 WHERE k = 1; }
step a_rekey    { UPDATE account SET k = 3 WHERE k = 1; }
step a_delete   { DELETE FROM account WHERE k = 1; }
step a_insert   { INSERT INTO account VALUES (1, 0, 0); }
step a_save     { SAVEPOINT s; }
step a_undo     { ROLLBACK TO s; }
step a_commit   { COMMIT; }
step a_rollback { ROLLBACK; }

session b
step b_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE accounts; }
step b_add      { UPDATE account SET n = n + 10 WHERE k = 1 RETURNING *; }
step b_all      { UPDATE account SET n = n * 2 RETURNING *; }
step b_if_100   { UPDATE account SET n = 0 WHERE n = 100 RETURNING *; }
step b_delete   { DELETE FROM account WHERE k = 1 RETURNING *; }
step b_joined   { UPDATE account t SET n = t.n + o.n FROM account o WHERE t.k = 1 AND o.k = 1 RETURNING t.*; }
step b_locked   { UPDATE account t SET n = l.n + 10 FROM (SELECT * FROM account WHERE k = 1 FOR UPDATE) l WHERE t.k = l.k RETURNING t.*; }
step b_twice    { UPDATE account SET n = n + 10 FROM generate_series(1, 3) WHERE k = 1 RETURNING k, n; }
step b_merge    { MERGE INTO account USING (VALUES (1)) s (k) ON s.k = account.k WHEN MATCHED AND n = 100 THEN DELETE WHEN MATCHED THEN UPDATE SET n = n + 10 WHEN NOT MATCHED THEN INSERT VALUES (9, 9, 9); }
step b_end      { ROLLBACK; }

session r
step read       { TABLE accounts; }
step r_add      { UPDATE account SET n = n + 1000 WHERE k = 2; }
step r_retag    { UPDATE account SET tag = tag + 1, n = n + 1000 WHERE k = 2; }
step r_persist  { SELECT acikv_persist() > 0 AS persisted; }

permutation a_add read b_add a_commit
permutation a_add b_add a_rollback
permutation a_retag a_add a_retag b_add a_commit
permutation a_rekey b_add a_commit read
permutation a_rekey b_all a_commit
permutation a_delete a_insert b_add a_commit read
permutation a_add b_if_100 a_commit
permutation a_add b_delete a_commit read
permutation a_retag b_delete a_commit read
permutation a_add b_joined a_commit
permutation a_add b_locked a_commit
permutation a_retag b_locked a_commit
permutation a_add b_twice a_commit
permutation a_retag b_twice a_commit
permutation a_add b_merge a_commit read
permutation a_rekey b_merge a_commit read
permutation a_delete b_merge a_commit read

# The second row goes through several versions while b waits for the first.
permutation a_add b_all r_add r_retag r_add r_retag r_persist a_commit

# Rolling back to a savepoint frees the row, unless it was written before the savepoint too.
permutation a_save a_add b_add a_undo a_commit
permutation a_add a_save a_delete b_add a_undo a_commit

permutation b_snapshot a_add b_add a_commit b_end
permutation b_snapshot a_add b_add a_rollback b_end
permutation b_snapshot a_retag a_commit b_delete b_end
permutation b_snapshot a_delete a_commit b_add b_end
