-- Merge the sums of 10,000 points into a table of totals
-- tables: metrics
-- clients: 1
CREATE INDEX ON metrics (at);
CREATE TABLE totals (series int PRIMARY KEY, total float8);
-- run
\set start random(1, :rows / 5)
INSERT INTO totals AS t
	SELECT series, sum(value) FROM metrics WHERE at >= :start AND at < :start + 10000 GROUP BY series
	ON CONFLICT (series) DO UPDATE SET total = t.total + excluded.total;
