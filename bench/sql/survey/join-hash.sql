-- Join a whole stage to a table of 10,000 rows
-- tables: stage counters
-- writes: none
-- clients: 1
-- run
SELECT sum(amount + hits) FROM stage JOIN counters ON counters.k = customer;
