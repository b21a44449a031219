-- Average 10,000 points that follow each other, through an index
-- tables: metrics
-- writes: none
CREATE INDEX ON metrics (at);
-- run
\set start random(1, :rows / 5)
SELECT avg(value) FROM metrics WHERE at >= :start AND at < :start + 10000;
