# One TID stands for several versions of a row.  Whoever asks again by TID must get the one they meant.

setup
{
  CREATE TABLE parent (k int PRIMARY KEY, n int) USING acikv;
  CREATE TABLE child (k int REFERENCES parent ON DELETE CASCADE, n int) USING acikv;
  INSERT INTO parent VALUES (1, 10), (2, 20);
  INSERT INTO child VALUES (2, 0);
  CREATE FUNCTION show_old() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE NOTICE '% %: %', TG_OP, TG_TABLE_NAME, OLD; RETURN NULL; END $$;
  CREATE FUNCTION touch_child() RETURNS int LANGUAGE sql AS
    'SELECT FROM parent FOR SHARE; UPDATE child SET n = n + 1 RETURNING 0';
  CREATE FUNCTION touch_parent() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN PERFORM FROM child FOR SHARE; UPDATE parent SET n = 0 WHERE k = 1; RETURN NULL; END $$;
  CREATE CONSTRAINT TRIGGER relay AFTER INSERT ON child INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION touch_parent();
  CREATE TRIGGER shown AFTER DELETE ON child FOR EACH ROW EXECUTE FUNCTION show_old();
  CREATE CONSTRAINT TRIGGER shown AFTER UPDATE ON parent INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION show_old();
}
teardown { DROP TABLE child, parent; DROP FUNCTION show_old, touch_child, touch_parent; }

session a
setup          { BEGIN; }
step a_update  { UPDATE parent SET n = n + 1; }
step a_lock    { SELECT n FROM parent WHERE k = 2 FOR UPDATE; }
step a_child   { UPDATE child SET n = 5; }
step a_begin   { BEGIN; }
step a_commit  { COMMIT; }

session b
step b_join    { UPDATE parent p SET n = p.n * 100 + other.n FROM parent other
                 WHERE other.k = p.k AND p.k = 1 RETURNING p.n, other.n; }
step b_shared  { UPDATE parent p SET n = p.n * 100 + other.n FROM parent other
                 WHERE other.k = 1 RETURNING p.k, p.n, other.n; }
step b_nested  { UPDATE parent p SET n = p.n * 100 + child.n + CASE p.k WHEN 1 THEN touch_child() ELSE 0 END
                 FROM child RETURNING p.k, p.n, child.n; }
step b_relay   { INSERT INTO child VALUES (NULL, 0); }
step b_delete  { DELETE FROM parent WHERE k = 2; }
step b_place   { SELECT n, ctid FROM parent WHERE k = 2 FOR UPDATE; }
step b_freeze  { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM parent; }
step b_end     { ROLLBACK; }

# The recheck joins the locked row's newest version to the snapshot's version of the same row, also
# after this statement has replaced it.
permutation a_update b_join a_commit
permutation a_update b_shared a_commit

# ... and after a nested statement has replaced a newer version of the joined row.
permutation a_update a_child b_nested a_commit

# The cascade deletes a version that is newer than the snapshot under which its trigger fires.
permutation a_lock b_delete a_child a_commit

# So does a deferred trigger that sets off another.
permutation a_update a_child b_relay a_commit

# No one waits for the lock on a row whose version has been replaced already.
permutation b_freeze a_update a_commit a_begin a_lock b_delete a_commit b_end

# A lock that had to wait shows the row's one ctid.
permutation a_update b_place a_commit
