-- Build an index on a stage and drop it
-- tables: stage
-- clients: 1
-- run
CREATE INDEX by_customer ON stage (customer);
DROP INDEX by_customer;
