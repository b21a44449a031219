-- Ask whether a table has rows, and read its first ten
-- tables: stage
-- writes: none
-- run
SELECT EXISTS (SELECT FROM stage);
SELECT * FROM stage LIMIT 10;
