-- Read the last 100 points of a series, by a backward index scan
-- tables: metrics
-- writes: none
CREATE INDEX ON metrics (series, at);
-- run
\set series random(0, 999)
SELECT avg(value) FROM (SELECT value FROM metrics WHERE series = :series ORDER BY at DESC LIMIT 100) latest;
