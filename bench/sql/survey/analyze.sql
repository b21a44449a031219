-- Analyze a stage
-- tables: stage
-- clients: 1
-- run
ANALYZE stage (amount);
