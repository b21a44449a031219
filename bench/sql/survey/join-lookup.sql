-- Join 200 rows to a table by its key
-- tables: stage
-- writes: none
ALTER TABLE stage ADD PRIMARY KEY (k);
-- run
\set k random(1, :rows / 10)
SELECT sum(b.amount) FROM stage a JOIN stage b ON b.k = a.customer WHERE a.k >= :k AND a.k < :k + 200;
