-- Make a table from a query, analyze it and drop it
-- tables: stage
-- clients: 1
-- protocol: simple
-- run
CREATE TABLE result AS SELECT * FROM stage WHERE amount < 250;
ANALYZE result;
DROP TABLE result;
