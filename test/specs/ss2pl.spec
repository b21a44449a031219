# acikv.concurrency = ss2pl: locks last until commit, and a conflict is an error at once.
# Sessions a and b use it; m is an ordinary session.  The helper reports SQLSTATEs.

setup
{
  CREATE TABLE cell (k int PRIMARY KEY, n int) USING acikv;
  INSERT INTO cell VALUES (1, 0), (2, 0);
  CREATE FUNCTION try(statement text) RETURNS text LANGUAGE plpgsql
  SET enable_seqscan = off SET jit = off AS $$
  DECLARE rows int;
  BEGIN
    EXECUTE statement;
    GET DIAGNOSTICS rows = ROW_COUNT;
    RETURN rows || ' rows';
  EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE;
  END $$;
}
teardown { DROP TABLE cell; DROP FUNCTION try; }

session a
setup           { BEGIN; SET LOCAL acikv.concurrency = ss2pl; }
step a_read     { SELECT try('SELECT * FROM cell WHERE k = 1'); }
step a_scan     { SELECT try('SELECT * FROM cell'); }
step a_gap      { SELECT try('SELECT * FROM cell WHERE k > 2'); }
step a_write    { SELECT try('UPDATE cell SET n = 1 WHERE k = 1'); }
step a_insert   { SELECT try('INSERT INTO cell VALUES (3, 0)'); }
step a_save     { SAVEPOINT s; }
step a_undo     { ROLLBACK TO s; }
step a_commit   { COMMIT; }

session b
setup           { SET acikv.concurrency = ss2pl; }
step b_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step b_read     { SELECT try('SELECT * FROM cell WHERE k = 1'); }
step b_scan     { SELECT try('SELECT * FROM cell'); }
step b_gap      { SELECT try('SELECT * FROM cell WHERE k > 2'); }
step b_write    { SELECT try('UPDATE cell SET n = 2 WHERE k = 1'); }
step b_other    { SELECT try('UPDATE cell SET n = 2 WHERE k = 2'); }
step b_delete   { SELECT try('DELETE FROM cell WHERE k = 1'); }
step b_rekey    { SELECT try('UPDATE cell SET k = 4 WHERE k = 2'); }
step b_insert   { SELECT try('INSERT INTO cell VALUES (4, 0)'); }
step b_end      { ROLLBACK; }

session m
step m_read     { SELECT * FROM cell ORDER BY k; }
step m_write    { UPDATE cell SET n = 3 WHERE k = 1; }
step m_insert   { INSERT INTO cell VALUES (5, 0); }

# Readers share; a reader excludes writers of its rows only.
permutation a_read b_read b_scan b_write b_delete b_other a_commit b_write
permutation a_write b_read b_scan b_write b_other m_read a_commit b_read

# No phantoms, whichever comes first.
permutation a_scan b_insert b_other a_commit b_insert
permutation a_gap b_insert b_rekey a_gap a_commit
permutation a_insert b_gap b_scan a_commit b_gap

# What was read stays locked after a rollback to a savepoint.
permutation a_save a_read a_undo b_write a_commit

# A row that changed since the snapshot cannot be read as current.
permutation b_snapshot a_write a_commit b_read b_scan b_end
permutation b_snapshot a_insert a_commit b_gap b_end

# Ordinary writers wait for these locks.
permutation a_read m_write a_read a_commit
permutation a_scan m_insert a_scan a_commit
