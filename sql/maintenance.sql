-- ANALYZE of awkward tables, VACUUM of entries that no tombstone marks, and rewrites of pending rows.
CREATE FUNCTION skip_row_ids(regclass, bigint) RETURNS void
AS 'acikv', 'acikv_skip_row_ids' LANGUAGE C STRICT;
CREATE FUNCTION rows_in(name) RETURNS real LANGUAGE sql
AS 'SELECT reltuples FROM pg_class WHERE relname = $1';

-- A queue: one old row, and the others far beyond it.  Even a small sample finds them.
CREATE TABLE queue (k int, kind int) USING acikv WITH (autovacuum_enabled = off);
INSERT INTO queue VALUES (0, 0);
SELECT skip_row_ids('queue', 100000000000);
INSERT INTO queue SELECT i, i % 7 FROM generate_series(1, 199999) i;
SET default_statistics_target = 1;
ANALYZE queue;
RESET default_statistics_target;
SELECT rows_in('queue'), n_distinct, (histogram_bounds::text::int[])[2] > 150000 AS sees_the_end
FROM pg_stats WHERE tablename = 'queue' AND attname = 'k';
ANALYZE queue;
SELECT rows_in('queue'), n_distinct FROM pg_stats WHERE tablename = 'queue' AND attname = 'kind';

-- A partition weighs as much as its rows do, however many row ids it has used.
CREATE TABLE mixed (k int, kind int) PARTITION BY RANGE (k);
ALTER TABLE mixed ATTACH PARTITION queue FOR VALUES FROM (0) TO (200000);
CREATE TABLE mixed_rest PARTITION OF mixed DEFAULT USING acikv;
INSERT INTO mixed SELECT i, NULL FROM generate_series(200000, 399999) i;
ANALYZE mixed;
SELECT rows_in('mixed'), null_frac BETWEEN 0.35 AND 0.65 AS half
FROM pg_stats WHERE tablename = 'mixed' AND attname = 'kind';
DROP TABLE mixed;

-- Rows that were rolled back leave nothing in the store, and VACUUM still removes their entries.
CREATE TABLE litter (k int PRIMARY KEY) USING acikv WITH (autovacuum_enabled = off);
CREATE INDEX litter_hash ON litter USING hash (k);
INSERT INTO litter SELECT generate_series(1, 100);
BEGIN;
INSERT INTO litter SELECT generate_series(101, 150);
ROLLBACK;
SELECT pg_stat_force_next_flush();
ANALYZE litter;
SELECT n_live_tup, n_dead_tup FROM pg_stat_user_tables WHERE relname = 'litter';
VACUUM litter;
SELECT rows_in('litter_pkey'), rows_in('litter_hash'), n_dead_tup
FROM pg_stat_user_tables WHERE relname = 'litter';

-- A rewrite by ALTER TABLE gives the table a frozen XID, which VACUUM FULL takes away again.
ALTER TABLE litter ALTER k TYPE bigint;
VACUUM FULL litter;
SELECT relfrozenxid, relminmxid FROM pg_class WHERE relname = 'litter';

-- The transaction's own versions go through CLUSTER, and its savepoints still work.
ALTER TABLE litter ADD note text DEFAULT 'old';
BEGIN;
DELETE FROM litter WHERE k > 4;
UPDATE litter SET note = 'once' WHERE k <= 2;
UPDATE litter SET note = 'twice' WHERE k = 1;
UPDATE litter SET k = -k WHERE k = 3;
SAVEPOINT unclustered;
INSERT INTO litter VALUES (0, 'new');
CLUSTER litter USING litter_pkey;
UPDATE litter SET note = note || '!' WHERE k < 2;
TABLE litter;
ROLLBACK TO unclustered;
SET LOCAL enable_sort = off;
CLUSTER litter USING litter_pkey;
COMMIT;
TABLE litter;

-- A row keeps its xmin, even that of a subtransaction.
BEGIN;
SAVEPOINT nested;
INSERT INTO litter VALUES (5, 'nested') RETURNING xmin AS first_xmin \gset
COMMIT;
SET enable_indexscan = off;
CLUSTER litter;
VACUUM FULL litter;
SELECT k FROM litter WHERE xmin = :'first_xmin';
DROP TABLE litter;
DROP FUNCTION rows_in, skip_row_ids;
