-- Scan a table of 20 rows 100 times in a statement
-- writes: none
CREATE TABLE settings (k int, value int);
INSERT INTO settings SELECT k, k FROM generate_series(1, 20) k;
-- run
SELECT sum((SELECT value FROM settings WHERE k = n % 20)) FROM generate_series(1, 100) n;
