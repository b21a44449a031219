-- Group a table, with parallel workers
-- tables: kv
-- writes: none
-- clients: 1
ALTER TABLE kv SET (parallel_workers = 2);
-- run
SELECT k % 10, count(*) FROM kv WHERE v LIKE '.%' GROUP BY 1;
