# Unique and exclusion checks see others' pending writes, wait for them, and never wait for a lock.

setup
{
  CREATE TABLE claim (k int PRIMARY KEY, span int4range, n int, EXCLUDE USING gist (span WITH &&)) USING acikv;
  INSERT INTO claim VALUES (1, '[1,5)', 0);
}
teardown { DROP TABLE claim; }

session a
setup           { BEGIN; }
step a_insert   { INSERT INTO claim VALUES (2, '[10,15)', 0); }
step a_add      { UPDATE claim SET n = n + 1; }
step a_rekey    { UPDATE claim SET k = 2, span = '[10,15)' WHERE k = 1; }
step a_delete   { DELETE FROM claim; }
step a_lock     { SELECT FROM claim FOR UPDATE; }
step a_save     { SAVEPOINT s; }
step a_undo     { ROLLBACK TO s; }
step a_commit   { COMMIT; }
step a_rollback { ROLLBACK; }

session b
step b_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM claim; }
step b_one      { INSERT INTO claim VALUES (1, NULL, 7) RETURNING *; }
step b_two      { INSERT INTO claim VALUES (2, NULL, 7) RETURNING *; }
step b_overlap  { INSERT INTO claim VALUES (3, '[12,20)', 7) RETURNING *; }
step b_upsert_1 { INSERT INTO claim VALUES (1, NULL, 7) ON CONFLICT (k) DO UPDATE SET n = claim.n + 10 RETURNING *, xmax = 0 AS inserted; }
step b_upsert_2 { INSERT INTO claim VALUES (2, NULL, 7) ON CONFLICT (k) DO UPDATE SET n = claim.n + 10 RETURNING *, xmax = 0 AS inserted; }
step b_ignore   { INSERT INTO claim VALUES (1, NULL, 7), (3, '[12,20)', 7) ON CONFLICT DO NOTHING RETURNING *; }
step b_end      { ROLLBACK; }

permutation a_insert b_two a_commit
permutation a_insert b_two a_rollback
permutation a_save a_insert b_two a_undo a_commit
permutation a_insert b_two a_delete a_commit
permutation a_insert a_save a_delete b_two a_undo a_commit
permutation a_delete b_one a_commit
permutation a_delete b_one a_rollback
permutation a_add b_one a_commit
permutation a_lock b_one a_commit
permutation a_rekey b_one a_commit
permutation a_rekey b_overlap a_commit
permutation a_insert b_overlap a_rollback

permutation a_insert a_add b_upsert_2 a_commit
permutation a_insert b_upsert_2 a_rollback
permutation a_add b_upsert_1 a_commit
permutation a_lock b_upsert_1 a_add a_commit
permutation a_lock b_upsert_1 a_rekey a_commit
permutation a_rekey b_ignore a_commit

# The conflicting version is newer than the snapshot.
permutation b_snapshot a_add a_commit b_upsert_1 b_end
permutation b_snapshot a_add a_commit b_ignore b_end
permutation b_snapshot a_insert a_commit b_two b_end
permutation b_snapshot a_delete a_commit b_one b_end
