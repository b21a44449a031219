# Two upserts both find the key free.  An index expression holds one up after it has stored its row;
# that row must then vanish, although its transaction goes on.

setup
{
  CREATE FUNCTION hold_up(who text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$
  BEGIN
    IF who = 'slow' THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
    RETURN who;
  END $$;
  CREATE TABLE race (k int, who text) USING acikv;
  CREATE UNIQUE INDEX ON race (hold_up(who));
  CREATE UNIQUE INDEX ON race (k);
}
teardown { DROP TABLE race; DROP FUNCTION hold_up; }

session a
setup          { BEGIN; }
step a_upsert  { INSERT INTO race VALUES (1, 'slow') ON CONFLICT (k) DO UPDATE SET who = race.who || ', second' RETURNING *; }
step a_ignore  { INSERT INTO race VALUES (1, 'slow') ON CONFLICT (k) DO NOTHING RETURNING *; }
step a_commit  { SELECT * FROM race ORDER BY k; COMMIT; }

session b
setup          { SELECT pg_advisory_lock(1); }
step b_upsert  { INSERT INTO race VALUES (1, 'first') ON CONFLICT (k) DO NOTHING RETURNING *; }
step b_release { SELECT pg_advisory_unlock(1); }
step b_reuse   { INSERT INTO race VALUES (2, 'slow'); }

permutation a_upsert b_upsert b_release a_commit
permutation a_ignore b_upsert b_release b_reuse a_commit
