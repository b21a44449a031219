-- Fill a stage, lengthen every row, and delete duplicates, in one transaction
-- tables: stage
-- clients: 1
CREATE TABLE work (LIKE stage);
-- run
BEGIN;
TRUNCATE work;
INSERT INTO work SELECT * FROM stage LIMIT 30000;
UPDATE work SET note = note || ' checked';
DELETE FROM work WHERE k NOT IN (SELECT min(k) FROM work GROUP BY customer);
COMMIT;
