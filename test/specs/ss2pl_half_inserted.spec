# An index scan under ss2pl cannot find a row that is still waiting for its index entries, so the
# row's writer has to notice the reader.

setup
{
  CREATE FUNCTION held_up(k int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS
    $$ BEGIN PERFORM pg_advisory_xact_lock_shared(k); RETURN k; END $$;
  CREATE TABLE seat (k int) USING acikv;
  CREATE INDEX ON seat (held_up(k));
  CREATE INDEX ON seat (k);
  CREATE TABLE other (k int) USING acikv;
}
teardown { DROP TABLE seat, other; DROP FUNCTION held_up; }

session reader
setup         { SET acikv.concurrency = ss2pl; SET enable_seqscan = off; SET jit = off; }
step hold     { SELECT pg_advisory_lock(7); }
step look     { BEGIN; SELECT count(*) FROM seat WHERE k = 7; }
step let_go   { SELECT pg_advisory_unlock(7); }
step commit   { COMMIT; }
step count    { SELECT count(*) FROM seat WHERE k = 7; }

session writer
setup         { RESET acikv.concurrency; }
step ss2pl    { SET acikv.concurrency = ss2pl; }
step insert   { INSERT INTO seat VALUES (7); }
step done     { }
step copy     { BEGIN; COPY seat FROM PROGRAM 'echo 7'; SAVEPOINT s; }
step other    { INSERT INTO other VALUES (1); }
step carry_on { ROLLBACK TO s; COMMIT; }

permutation ss2pl hold insert look let_go done commit count
permutation hold insert look let_go commit done count

# COPY's rows are checked later, and catching that error does not spare them the check.
permutation ss2pl hold copy look let_go other carry_on commit count
