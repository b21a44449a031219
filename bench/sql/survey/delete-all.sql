-- Fill a stage and, in another transaction, delete every row
-- tables: stage
-- clients: 1
CREATE TABLE work (LIKE stage);
-- run
INSERT INTO work SELECT * FROM stage;
DELETE FROM work;
