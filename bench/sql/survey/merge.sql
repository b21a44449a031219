-- Merge 10,000 rows of a stage into a table
-- tables: stage
-- clients: 1
CREATE TABLE target (k int PRIMARY KEY, amount int);
-- run
MERGE INTO target USING (SELECT * FROM stage LIMIT 10000) s ON target.k = s.k
	WHEN MATCHED THEN UPDATE SET amount = target.amount + s.amount
	WHEN NOT MATCHED THEN INSERT VALUES (s.k, s.amount);
