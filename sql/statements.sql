-- Statements that meet their own changes.
CREATE TABLE tally (k int PRIMARY KEY, n int) USING acikv;
INSERT INTO tally SELECT i, 0 FROM generate_series(1, 1000) i;

-- A scan ends, and sees each row once, however its statement adds and moves rows.
INSERT INTO tally SELECT k + 1000, n FROM tally;
UPDATE tally SET k = k + 10000;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
UPDATE tally SET k = k + 10000, n = n + 1 WHERE k > 0;
RESET ALL;
SELECT count(*), min(k), max(k), min(n), max(n) FROM tally;

-- A join that finds a row many times changes it once.
TRUNCATE tally;
INSERT INTO tally VALUES (1, 0), (2, 0), (3, 0);
UPDATE tally SET n = n + 1 FROM generate_series(1, 5) RETURNING k, n;
UPDATE tally SET k = k + 10 FROM generate_series(1, 5) WHERE k = 1 RETURNING k, n;
DELETE FROM tally USING generate_series(1, 5) WHERE k = 11 RETURNING k, n;
UPDATE tally a SET n = b.k * 10 + b.n FROM tally b WHERE a.k <> b.k;
SELECT * FROM tally ORDER BY k;
UPDATE tally SET n = locked.n + 1 FROM (SELECT * FROM tally FOR UPDATE) locked
WHERE locked.k = tally.k;
SELECT * FROM tally ORDER BY k;

-- All parts of a writable CTE see the table as it was.
WITH raised AS (UPDATE tally SET n = n + 100 RETURNING *)
SELECT k, raised.n AS new, tally.n AS old FROM raised JOIN tally USING (k) ORDER BY k;
WITH gone AS (DELETE FROM tally WHERE k = 2 RETURNING *)
INSERT INTO tally SELECT k, -n FROM gone RETURNING *;
WITH late AS (UPDATE tally SET n = 1 RETURNING k) UPDATE tally SET n = 2 WHERE k = 2;
SELECT * FROM tally ORDER BY k;
WITH early AS (UPDATE tally SET n = 3 WHERE k = 2 RETURNING k)
DELETE FROM tally WHERE (SELECT count(*) FROM early) = 1 RETURNING *;
WITH early AS (UPDATE tally SET n = 4 RETURNING k)
SELECT * FROM tally WHERE (SELECT count(*) FROM early) = 1 FOR UPDATE;
SELECT * FROM tally;

-- A volatile function sees its statement's earlier rows; a stable one does not.
CREATE FUNCTION total_now() RETURNS bigint VOLATILE LANGUAGE sql AS 'SELECT sum(n) FROM tally';
CREATE FUNCTION total_before() RETURNS bigint STABLE LANGUAGE sql AS 'SELECT sum(n) FROM tally';
INSERT INTO tally SELECT i, total_now() FROM generate_series(3, 5) i RETURNING *;
UPDATE tally SET n = 0 WHERE k = 5 RETURNING total_before(), total_now();

-- A function that changes the row which its caller is about to change.
CREATE FUNCTION meddle(key int) RETURNS int LANGUAGE sql
AS 'UPDATE tally SET n = -1 WHERE k = key RETURNING n';
UPDATE tally SET n = meddle(k) WHERE k = 2;
DELETE FROM tally WHERE k = 2 AND meddle(k) < 0;
SELECT k, n, meddle(k), n FROM tally ORDER BY k;

-- More updates of one row in one transaction than a TID has tags.
DO $$
BEGIN
  FOR i IN 1..800 LOOP
    UPDATE tally SET n = n + 1 WHERE k = 2;
    BEGIN
      UPDATE tally SET n = n + 1000 WHERE k = 2;
      RAISE division_by_zero;
    EXCEPTION WHEN division_by_zero THEN
    END;
  END LOOP;
END $$;
SELECT n FROM tally WHERE k + 0 = 2;
SET enable_seqscan = off;
SELECT n FROM tally WHERE k = 2;
RESET ALL;

-- Joins that rescan, mark and restore.
TRUNCATE tally;
INSERT INTO tally SELECT i, i % 7 FROM generate_series(1, 700) i;
CREATE INDEX ON tally (n);
SET enable_hashjoin = off;
SET enable_material = off;
SET enable_sort = off;
SET enable_nestloop = off;
SELECT count(*), sum(a.k - b.k) FROM tally a JOIN tally b USING (n);
RESET enable_nestloop;
SET enable_mergejoin = off;
SELECT count(*), sum(b.k) FROM tally a JOIN tally b ON a.k + b.k = 701;
RESET ALL;

-- Views, rules and row security.
CREATE VIEW small AS SELECT * FROM tally WHERE k < 3 WITH CHECK OPTION;
UPDATE small SET k = 5000 WHERE k = 1;
CREATE RULE keep AS ON DELETE TO small DO INSTEAD UPDATE tally SET n = NULL WHERE k = old.k;
DELETE FROM small;
CREATE ROLE regress_acikv_tenant;
GRANT ALL ON tally TO regress_acikv_tenant;
ALTER TABLE tally ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON tally USING (n IS NULL);
SET ROLE regress_acikv_tenant;
UPDATE tally SET k = -k RETURNING *;
INSERT INTO tally VALUES (3, NULL) ON CONFLICT (k) DO UPDATE SET n = NULL;
RESET ROLE;

DROP VIEW small;
DROP TABLE tally;
DROP ROLE regress_acikv_tenant;
DROP FUNCTION total_now, total_before, meddle;
