-- Turn over 100 entries of a queue, and read its length and its ends
-- tables: queue
-- clients: 1
-- run
INSERT INTO queue (payload) SELECT repeat('.', 200) FROM generate_series(1, 100);
DELETE FROM queue WHERE id < (SELECT min(id) + 100 FROM queue);
SELECT count(*), min(id), max(id) FROM queue;
