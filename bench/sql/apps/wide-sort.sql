-- Sort 1,000 rows with values of 50 kB, and read none of the values
-- tables: documents
-- writes: none
-- run
SELECT count(body) FROM (SELECT body FROM documents ORDER BY k % 7, k OFFSET 995) last;
