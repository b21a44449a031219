CREATE TABLE queue (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, payload text);
INSERT INTO queue (payload) SELECT repeat('.', 200) FROM generate_series(1, 10000);
