-- Lock one row that every client wants, then update it
-- tables: counters
-- run
BEGIN;
SELECT hits FROM counters WHERE k = 1 FOR UPDATE;
UPDATE counters SET hits = hits + 1, expires = now() WHERE k = 1;
COMMIT;
