-- Insert a parent with 20 children, and delete it with a cascade
-- tables: counters
CREATE TABLE runs (id bigserial PRIMARY KEY);
CREATE TABLE steps (run bigint REFERENCES runs ON DELETE CASCADE, counter int REFERENCES counters);
CREATE INDEX ON steps (run);
INSERT INTO runs SELECT FROM generate_series(1, 5000);
INSERT INTO steps SELECT id, id FROM runs;
-- run
INSERT INTO runs DEFAULT VALUES RETURNING id AS run \gset
INSERT INTO steps SELECT :run, generate_series(1, 20);
DELETE FROM runs WHERE id = :run;
