-- Add 100 points to an indexed table
-- tables: metrics
CREATE INDEX ON metrics (series, at);
CREATE SEQUENCE clock START 1000000000;
-- run
INSERT INTO metrics SELECT nextval('clock'), random() * 999, 1 FROM generate_series(1, 100);
