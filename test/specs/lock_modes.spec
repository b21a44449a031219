# Which row locks and writes exclude which.  "free" lists the modes that SKIP LOCKED can take.

setup
{
  CREATE TABLE door (k int PRIMARY KEY, tag int, n int) USING acikv;
  CREATE INDEX ON door (tag);
  INSERT INTO door VALUES (1, 0, 0);
  CREATE FUNCTION can_lock(mode text) RETURNS bool LANGUAGE plpgsql AS $$
  DECLARE got bool;
  BEGIN
    EXECUTE format('SELECT true FROM door FOR %s SKIP LOCKED', mode) INTO got;
    RAISE division_by_zero;
  EXCEPTION WHEN division_by_zero THEN
    RETURN got;
  END $$;
  CREATE VIEW free AS SELECT string_agg(m, ', ') AS modes
  FROM unnest(ARRAY['KEY SHARE', 'SHARE', 'NO KEY UPDATE', 'UPDATE']) m WHERE can_lock(m);
}
teardown { DROP VIEW free; DROP FUNCTION can_lock; DROP TABLE door; }

session a
setup            { BEGIN; }
step a_key_share { SELECT FROM door FOR KEY SHARE; }
step a_share     { SELECT FROM door FOR SHARE; }
step a_no_key    { SELECT FROM door FOR NO KEY UPDATE; }
step a_update    { SELECT FROM door FOR UPDATE; }
step a_write     { UPDATE door SET n = n + 1; }
step a_retag     { UPDATE door SET tag = tag + 1; }
step a_same_key  { UPDATE door SET k = k; }
step a_rekey     { UPDATE door SET k = 2; }
step a_delete    { DELETE FROM door; }
step a_save      { SAVEPOINT s; }
step a_undo      { ROLLBACK TO s; }
step a_release   { RELEASE s; }
step a_commit    { COMMIT; }

session b
step b_begin     { BEGIN; }
step b_snapshot  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT * FROM door; }
step b_key_share { SELECT * FROM door FOR KEY SHARE; }
step b_share     { SELECT * FROM door FOR SHARE; }
step b_retag     { UPDATE door SET tag = tag + 1; }
step b_write     { UPDATE door SET n = n + 10; }
step b_commit    { COMMIT; }

session c
step free        { TABLE free; }
step c_nowait    { SELECT * FROM door FOR UPDATE NOWAIT; }
step c_timeout   { SET LOCAL lock_timeout = '10ms'; DELETE FROM door; }
step c_delete    { DELETE FROM door RETURNING *; }
step c_vacuum    { VACUUM door; }
step c_persist   { SELECT acikv_persist() > 0 AS persisted; }

permutation a_key_share free a_share free a_no_key free a_update free a_commit free
permutation a_write free a_retag free a_same_key free a_commit
permutation a_rekey free a_commit
permutation a_delete free a_commit
permutation a_update a_write a_key_share free a_commit
permutation a_key_share c_nowait c_timeout(*) free a_commit

# A savepoint takes back only what was added after it.
permutation a_key_share a_save a_share a_delete a_undo free a_share a_release free a_commit

# A writer waits for every holder.
permutation a_share b_begin b_share c_delete a_commit b_commit

# KEY SHARE follows its row through updates of other columns, before or after them.
permutation a_key_share b_retag b_write b_retag c_persist c_vacuum free c_delete a_commit
permutation b_begin b_retag a_key_share b_commit free c_delete a_commit
permutation a_retag b_begin b_key_share a_rekey b_commit a_commit

# In REPEATABLE READ it fails only if the key changed; a stronger lock fails on any change.
permutation b_snapshot a_write a_retag a_commit b_key_share free b_commit
permutation b_snapshot a_retag a_rekey a_commit b_key_share b_commit
permutation b_snapshot a_write a_commit b_share b_commit
permutation b_snapshot a_update a_commit b_share b_commit

# A waiter gets the newest version.
permutation a_write b_share a_retag a_commit
permutation a_update b_key_share a_write a_commit
permutation a_write a_update b_key_share a_commit
permutation a_rekey b_key_share a_commit
permutation a_delete b_key_share a_commit
