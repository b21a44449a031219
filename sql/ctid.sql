-- A row has one ctid, wherever it is read and whichever plan looks for it.
CREATE TABLE places (k int PRIMARY KEY, n int) PARTITION BY RANGE (k);
CREATE TABLE plain PARTITION OF places FOR VALUES FROM (0) TO (100) USING acikv;
CREATE TABLE watched PARTITION OF places FOR VALUES FROM (100) TO (200) USING acikv;
CREATE FUNCTION show_places() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
	RAISE NOTICE '%: % at % to % at %', TG_OP, OLD, OLD.ctid, NEW, NEW.ctid;
	RETURN NULL;
END $$;
CREATE TRIGGER shown AFTER UPDATE ON watched FOR EACH ROW EXECUTE FUNCTION show_places();
INSERT INTO places VALUES (1, 0), (2, 0), (101, 0), (102, 0);

BEGIN;
UPDATE places SET n = n + 1 WHERE k % 100 = 2 RETURNING k, ctid;
INSERT INTO places VALUES (2, 0), (102, 0) ON CONFLICT (k) DO UPDATE SET n = places.n + 1
RETURNING k, ctid;
WITH changed AS (UPDATE places SET n = n + 1 WHERE k % 100 = 2 RETURNING k, ctid) TABLE changed;
SELECT k, n, ctid FROM places FOR UPDATE;
SET LOCAL enable_tidscan = off;
SELECT k, n FROM places WHERE ctid = '(0,2)';
SET LOCAL enable_tidscan = on;
SET LOCAL enable_seqscan = off;
SELECT k, n FROM places WHERE ctid = '(0,2)';
SELECT k FROM places WHERE ctid = ANY (ARRAY(SELECT format('(0,%s)', o)::tid FROM generate_series(1, 2000) o));
DELETE FROM places WHERE ctid = '(0,2)' RETURNING k, n, ctid;
COMMIT;

-- Triggers get the first version of a new row, though it is updated before they fire.
CREATE TABLE fresh (k int, n int) USING acikv;
CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS
$$ BEGIN UPDATE fresh SET n = n + 1 WHERE ctid = NEW.ctid; RETURN NULL; END $$;
CREATE FUNCTION show_new() RETURNS trigger LANGUAGE plpgsql AS
$$ BEGIN RAISE NOTICE '% %: % to %', TG_NAME, TG_OP, OLD, NEW; RETURN NULL; END $$;
CREATE TRIGGER a_bump AFTER INSERT ON fresh FOR EACH ROW EXECUTE FUNCTION bump();
CREATE TRIGGER at_once AFTER INSERT OR UPDATE ON fresh FOR EACH ROW EXECUTE FUNCTION show_new();
INSERT INTO fresh VALUES (1, 0);
CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT OR UPDATE ON fresh INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION show_new();
DROP TRIGGER at_once ON fresh;
BEGIN;
INSERT INTO fresh VALUES (2, 0);
UPDATE fresh SET n = n + 10;
COMMIT;

DROP TABLE places, fresh;
DROP FUNCTION show_places, show_new, bump;
