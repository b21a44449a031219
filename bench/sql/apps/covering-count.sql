-- Count a hundredth of a table through a covering index
-- writes: none
CREATE TABLE items (k int, shelf int, v text);
INSERT INTO items SELECT k, abs(hashint4(k) % 100), repeat('.', 100) FROM generate_series(1, :rows / 2) k;
CREATE INDEX ON items (shelf);
-- run
\set shelf random(0, 99)
SELECT count(*) FROM items WHERE shelf = :shelf;
