-- Triggers fetch row versions again by TID, so each must still name the version that it named.
CREATE TABLE watched (k int PRIMARY KEY, n int) USING acikv;
INSERT INTO watched VALUES (1, 10), (2, 20);
CREATE FUNCTION report() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% % old % new %', TG_WHEN, TG_OP, old, new;
  RETURN coalesce(new, old);
END $$;
CREATE TRIGGER early BEFORE INSERT OR UPDATE OR DELETE ON watched
FOR EACH ROW EXECUTE FUNCTION report();
CREATE CONSTRAINT TRIGGER late AFTER INSERT OR UPDATE OR DELETE ON watched DEFERRABLE
FOR EACH ROW EXECUTE FUNCTION report();
UPDATE watched SET n = 11 WHERE k = 1;
UPDATE watched SET k = 3 WHERE k = 2;
INSERT INTO watched VALUES (1, 12) ON CONFLICT (k) DO UPDATE SET n = excluded.n;
DELETE FROM watched WHERE k = 3;
DROP TRIGGER early ON watched;

-- Deferred to the commit, when every version but the last has been replaced.
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
UPDATE watched SET n = 13;
UPDATE watched SET n = 14;
SAVEPOINT undone;
UPDATE watched SET n = -1;
ROLLBACK TO undone;
UPDATE watched SET k = 2, n = 15;
UPDATE watched SET n = 16;
INSERT INTO watched VALUES (5, 50);
UPDATE watched SET n = 51 WHERE k = 5;
DELETE FROM watched WHERE k = 5;
COMMIT;
DROP TRIGGER late ON watched;

-- The same for more versions than a TID has tags.
CREATE TABLE seen (old_n int, new_n int) USING acikv;
CREATE FUNCTION record_step() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO seen VALUES (old.n, new.n);
  RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER steps AFTER UPDATE ON watched INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION record_step();
DO $$ BEGIN FOR i IN 1..600 LOOP UPDATE watched SET n = n + 1; END LOOP; END $$;
SELECT count(DISTINCT old_n), min(old_n), max(new_n), bool_and(new_n = old_n + 1) FROM seen;
DROP TRIGGER steps ON watched;

-- An AFTER trigger changes the row again before the next trigger has seen the first change.
CREATE FUNCTION round_up() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE watched SET n = n + 1 WHERE k = new.k;
  RETURN NULL;
END $$;
CREATE TRIGGER a_round AFTER INSERT OR UPDATE ON watched
FOR EACH ROW WHEN (new.n % 10 <> 0) EXECUTE FUNCTION round_up();
CREATE TRIGGER b_report AFTER INSERT OR UPDATE ON watched FOR EACH ROW EXECUTE FUNCTION report();
UPDATE watched SET n = 8 RETURNING *;
INSERT INTO watched VALUES (3, 29) RETURNING *;
DROP TRIGGER a_round ON watched;
DROP TRIGGER b_report ON watched;

-- Transition tables.
CREATE FUNCTION summarise() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE 'from % to %', (SELECT array_agg(b ORDER BY k) FROM before b),
                              (SELECT array_agg(a ORDER BY k) FROM after a);
  RETURN NULL;
END $$;
CREATE TRIGGER summary AFTER UPDATE ON watched REFERENCING OLD TABLE before NEW TABLE after
FOR EACH STATEMENT EXECUTE FUNCTION summarise();
BEGIN;
UPDATE watched SET n = n + 1;
UPDATE watched SET n = n + 1;
UPDATE watched SET k = k + 10;
INSERT INTO watched VALUES (12, 0), (14, 0) ON CONFLICT (k) DO UPDATE SET n = 0;
COMMIT;
DROP TRIGGER summary ON watched;

-- BEFORE triggers that change an indexed column, skip the row, or change it behind the statement.
CREATE FUNCTION interfere() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF new.n = 1 THEN new.k := 99; END IF;
  IF new.n = 2 THEN RETURN NULL; END IF;
  IF new.n = 3 THEN UPDATE watched SET n = 0 WHERE k = old.k; END IF;
  IF new.n = 4 THEN DELETE FROM watched WHERE k = old.k; END IF;
  IF new.n = 5 THEN RETURN old; END IF;
  RETURN new;
END $$;
CREATE TRIGGER interfere BEFORE UPDATE ON watched FOR EACH ROW EXECUTE FUNCTION interfere();
UPDATE watched SET n = 1 WHERE k = 12;
SET enable_seqscan = off;
SELECT * FROM watched WHERE k IN (12, 99);
RESET enable_seqscan;
UPDATE watched SET n = 2 WHERE k = 13 RETURNING *;
UPDATE watched SET n = 3 WHERE k = 13 RETURNING *;
UPDATE watched SET n = 4 WHERE k = 13 RETURNING *;
UPDATE watched SET n = 5 WHERE k = 13 RETURNING *;

-- A trigger in C that compares the stored bytes.
CREATE TRIGGER z_same BEFORE UPDATE ON watched
FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
UPDATE watched SET n = 32 RETURNING *;

DROP TABLE watched, seen;
DROP FUNCTION report, record_step, round_up, summarise, interfere;
