-- Update 1,000 rows and roll back
-- tables: counters
-- clients: 1
-- run
BEGIN;
UPDATE counters SET hits = hits + 1 WHERE k <= 1000;
ROLLBACK;
