-- Under ss2pl a transaction never conflicts with itself, and gives the usual answers.
SET acikv.concurrency = ss2pl;
CREATE TABLE solo (k int PRIMARY KEY, n int) USING acikv WITH (parallel_workers = 2);
CREATE TABLE solo_child (k int REFERENCES solo ON UPDATE CASCADE) USING acikv;
INSERT INTO solo SELECT i, 0 FROM generate_series(1, 1000) i;

BEGIN;
SELECT count(*) FROM solo;
UPDATE solo SET n = 1 WHERE k <= 10;
INSERT INTO solo_child VALUES (1);
UPDATE solo SET k = 1001 WHERE k = 1;
INSERT INTO solo VALUES (2, 0), (1, 5) ON CONFLICT (k) DO UPDATE SET n = 2;
SAVEPOINT undone;
DELETE FROM solo WHERE k < 500;
ROLLBACK TO undone;
SELECT * FROM solo WHERE k IN (1, 2, 3, 1001) ORDER BY k FOR UPDATE;
COMMIT;
TABLE solo_child;

-- More intervals than a transaction keeps apart.
DO $$
BEGIN
  FOR i IN 1002..1101 LOOP
    INSERT INTO solo SELECT i, n + 1 FROM solo WHERE k = i - 1;
  END LOOP;
END $$;
SELECT * FROM solo WHERE k = 1101;

-- Reads take locks, but are still reads, and a parallel plan runs in the leader.
BEGIN READ ONLY;
SET LOCAL parallel_setup_cost = 0;
SET LOCAL parallel_tuple_cost = 0;
SELECT count(*), sum(n) FROM solo;
COMMIT;

-- Maintenance is not affected.
VACUUM ANALYZE solo;
CREATE INDEX CONCURRENTLY ON solo (n);
CLUSTER solo USING solo_pkey;
ALTER TABLE solo ALTER n TYPE bigint;
COPY (SELECT sum(n) FROM solo) TO stdout;
DROP TABLE solo, solo_child;
