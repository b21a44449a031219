-- Add up 20 series, whose points are all over the table, by a bitmap scan
-- tables: metrics
-- writes: none
CREATE INDEX ON metrics (series);
-- run
\set series random(0, 980)
SELECT sum(value) FROM metrics WHERE series >= :series AND series < :series + 20;
