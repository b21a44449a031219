-- Read the first and last time of each of 100 series
-- tables: metrics
-- writes: none
CREATE INDEX ON metrics (series, at);
-- run
SELECT sum((SELECT max(at) - min(at) FROM metrics WHERE series = s)) FROM generate_series(1, 100) s;
