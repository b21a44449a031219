-- Use a temporary table of 100 rows for one transaction
-- rival: sync
-- clients: 1
-- protocol: simple
-- run
BEGIN;
CREATE TEMPORARY TABLE work ON COMMIT DROP AS SELECT generate_series(1, 100) k;
SELECT sum(k) FROM work;
COMMIT;
