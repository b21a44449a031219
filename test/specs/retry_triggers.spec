# A writer that waited gives its triggers the row that it really replaced, also at commit.

setup
{
  CREATE TABLE meter (k int PRIMARY KEY, n int) USING acikv;
  INSERT INTO meter VALUES (1, 0);
  CREATE FUNCTION report() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    RAISE NOTICE '% % old % new %', TG_NAME, TG_OP, old, new;
    RETURN coalesce(new, old);
  END $$;
  CREATE CONSTRAINT TRIGGER deferred AFTER UPDATE OR DELETE ON meter INITIALLY DEFERRED
  FOR EACH ROW WHEN (current_setting('application_name') LIKE '%b') EXECUTE FUNCTION report();
}
teardown { DROP TABLE meter; DROP FUNCTION report; }

session a
step a_trigger { CREATE TRIGGER early BEFORE UPDATE OR DELETE ON meter FOR EACH ROW EXECUTE FUNCTION report(); }
step a_add     { BEGIN; UPDATE meter SET n = n + 1; }
step a_move    { BEGIN; UPDATE meter SET k = 2, n = n + 1; }
step a_commit  { COMMIT; }

session b
setup          { BEGIN; }
step b_add     { UPDATE meter SET n = n + 10; }
step b_delete  { DELETE FROM meter; }
step b_upsert  { INSERT INTO meter VALUES (1, 0) ON CONFLICT (k) DO UPDATE SET n = meter.n + 10; }
step b_commit  { COMMIT; }

permutation a_add b_add a_commit b_add b_commit
permutation a_move b_add a_commit b_commit
permutation a_add b_delete a_commit b_commit
permutation a_add b_upsert a_commit b_commit
permutation a_trigger a_add b_add a_commit b_commit
permutation a_trigger a_move b_delete a_commit b_commit
