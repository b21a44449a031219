# Which transactions commit weakly, and which make the store durable as they commit.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch(
	'main',
	conf => q{
	wal_level = replica
	acikv.wal = off
	max_replication_slots = 2});
my ($host, $port) = ($node->host, $node->port);
$node->sql(
	qq{
	CREATE TABLE h (k int UNIQUE, n int);
	CREATE UNLOGGED TABLE unlogged_heap (k int);
	CREATE UNLOGGED TABLE unlogged_acikv (k int) USING acikv;
	CREATE TABLE witness (k int) USING acikv;
	CREATE TABLE a (k serial PRIMARY KEY, n int, ref int REFERENCES h (k)) USING acikv;
	CREATE TABLE audited (k int) USING acikv;
	CREATE TABLE parted (k int) PARTITION BY LIST (k);
	CREATE TABLE parted_acikv PARTITION OF parted FOR VALUES IN (1) USING acikv;
	CREATE TABLE parted_heap PARTITION OF parted FOR VALUES IN (2);
	CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
		AS 'BEGIN INSERT INTO h (n) VALUES (NEW.k); RETURN NULL; END';
	CREATE CONSTRAINT TRIGGER audit AFTER INSERT ON audited INITIALLY DEFERRED
		FOR EACH ROW EXECUTE FUNCTION audit();
	CREATE FUNCTION count_a() RETURNS bigint LANGUAGE plpgsql STABLE PARALLEL SAFE
		AS 'BEGIN RETURN (SELECT count(*) FROM a); END';
	CREATE PROCEDURE bump() LANGUAGE sql AS 'UPDATE a SET n = n + 1';
	CREATE EXTENSION postgres_fdw;
	CREATE SERVER self FOREIGN DATA WRAPPER postgres_fdw
		OPTIONS (host '$host', port '$port', dbname 'postgres');
	CREATE USER MAPPING FOR CURRENT_USER SERVER self;
	CREATE FOREIGN TABLE remote (n int) SERVER self OPTIONS (table_name 'h');
	SELECT pg_replication_origin_create('upstream');
	INSERT INTO h VALUES (1, 0);
	INSERT INTO a (n) VALUES (0)});

my $write = 'UPDATE a SET n = n + 1';
my $write_heap = 'INSERT INTO h (n) VALUES (0)';
my $weak = "SET acikv.mixed_commit = 'weak'";

# Runs the script with commits at risk.  A persist shows as a new epoch.
sub path_is
{
	my ($expected, $name, $script) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	my $output = $node->sql(
		qq{
		INSERT INTO witness VALUES (1);
		UPDATE a SET n = n WHERE k = 1;
		SELECT durable_epoch AS before FROM pg_stat_acikv \\gset
		$script;
		SELECT CASE durable_epoch WHEN :before THEN 'weak' ELSE 'durable' END FROM pg_stat_acikv});
	is((split /\n/, $output)[-1], $expected, "$expected commit: $name");
	return;
}

path_is('weak', @$_)
  for (
	[ 'an insert with nextval', 'INSERT INTO a (n) SELECT generate_series(1, 100)' ],
	[ 'an update, a delete',    "$write; DELETE FROM a WHERE k > 1" ],
	[ 'an upsert',              'INSERT INTO a VALUES (1) ON CONFLICT (k) DO UPDATE SET n = 0' ],
	[ 'MERGE',    'MERGE INTO a USING h ON a.k = h.k WHEN MATCHED THEN UPDATE SET n = h.n' ],
	[ 'COPY',     "COPY a (n) FROM STDIN;\n1\n\\.\nCOPY a TO STDOUT" ],
	[ 'CALL, DO', "CALL bump(); DO 'BEGIN $write; COMMIT; $write; END'" ],
	[ 'EXECUTE, EXPLAIN', "BEGIN; PREPARE w AS $write; EXECUTE w; EXPLAIN ANALYZE EXECUTE w; COMMIT" ],
	[ 'savepoints', "BEGIN; SAVEPOINT s; $write; ROLLBACK TO s; $write; RELEASE s; COMMIT" ],
	[
		'SET, SHOW, LOCK, NOTIFY',
		"BEGIN; SET LOCAL work_mem = 999; SHOW work_mem; LOCK a; SET CONSTRAINTS ALL IMMEDIATE;
		 NOTIFY c; $write; COMMIT"
	],
	[ 'a cursor', "BEGIN; DECLARE c CURSOR FOR TABLE a; FETCH c; CLOSE c; $write; COMMIT" ],
	[ 'SERIALIZABLE',              "BEGIN ISOLATION LEVEL SERIALIZABLE; $write; COMMIT" ],
	[ 'reading heap',              'INSERT INTO a (n) SELECT n FROM h' ],
	[ 'referencing a heap row',    'INSERT INTO a (ref) VALUES (1)' ],
	[ 'an acikv partition',        'INSERT INTO parted VALUES (1)' ],
	[ 'writing unlogged heap',     "BEGIN; $write; INSERT INTO unlogged_heap VALUES (1); COMMIT" ],
	[ 'writing temporary heap',    "CREATE TEMP TABLE tmp (k int); INSERT INTO tmp SELECT k FROM a" ],
	[ 'a new temporary table',     "BEGIN; $write; CREATE TEMP TABLE tmp (k serial PRIMARY KEY, v text); COMMIT" ],
	[ 'a temporary copy',          'CREATE TEMP TABLE tmp ON COMMIT DROP AS TABLE a' ],
	[ 'a temporary acikv table',   'CREATE TABLE pg_temp.tmp USING acikv AS TABLE a' ],
	[ 'heap alone',                "$write_heap; CREATE TABLE other (k int)" ],
	[ 'heap after an acikv commit', "$write; $write_heap" ],
	[ 'heap with unlogged acikv',  "BEGIN; INSERT INTO unlogged_acikv VALUES (1); $write_heap; COMMIT" ],
	[ 'a heap write rolled back',  "BEGIN; SAVEPOINT s; $write_heap; ROLLBACK TO s; $write; COMMIT" ],
	[ 'a mixed rollback',          "BEGIN; $write; $write_heap; ROLLBACK" ],
	[ 'ANALYZE',                   'ANALYZE a' ],
	[ 'mixed_commit = weak',       "$weak; BEGIN; $write; $write_heap; COMMIT" ],
	[ 'the same in one transaction', "BEGIN; SET LOCAL acikv.mixed_commit = 'weak'; $write; $write_heap; COMMIT" ]);

path_is('durable', @$_)
  for (
	[ 'writing both',               "BEGIN; $write; $write_heap; COMMIT" ],
	[ 'heap first',                 "BEGIN; $write_heap; $write; COMMIT" ],
	[ 'heap in a subtransaction',   "BEGIN; SAVEPOINT s; $write_heap; RELEASE s; $write; COMMIT" ],
	[ 'heap in an open savepoint',  "BEGIN; $write; SAVEPOINT s; $write_heap; COMMIT" ],
	[ 'heap in a deferred trigger', 'INSERT INTO audited VALUES (1)' ],
	[ 'heap rows that cancel out',  "BEGIN; $write; $write_heap; DELETE FROM h WHERE k IS NULL; COMMIT" ],
	[ 'partitions of both kinds',   'INSERT INTO parted VALUES (1), (2)' ],
	[ 'COPY into both kinds',       "COPY parted FROM STDIN;\n1\n2\n\\.\nSELECT 1" ],
	[ 'a large object',             "BEGIN; $write; SELECT lo_create(0); COMMIT" ],
	[ 'a foreign table',            "BEGIN; $write; INSERT INTO remote VALUES (1); COMMIT" ],
	[ 'COPY into a foreign table',  "BEGIN; $write; COPY remote FROM STDIN;\n1\n\\.\nCOMMIT" ],
	[ 'a replication origin',       "SELECT pg_replication_origin_session_setup('upstream'); $write" ],
	[ 'track_counts off',           "SET track_counts = off; BEGIN; $write; $write_heap; COMMIT" ],
	[
		'track_counts off for a while',
		"BEGIN; SET track_counts = off; $write_heap; SET track_counts = on; $write; COMMIT"
	],
	[ 'reading acikv',                'INSERT INTO h (n) SELECT count(*) FROM a' ],
	[ 'reading in a lost savepoint',  "BEGIN; SAVEPOINT s; TABLE a; ROLLBACK TO s; $write_heap; COMMIT" ],
	[ 'COPY out of acikv',            "BEGIN; COPY a TO STDOUT; $write_heap; COMMIT" ],
	[ 'a TID scan',                   "BEGIN; SELECT FROM a WHERE ctid = '(99,1)'; $write_heap; COMMIT" ],
	[ 'a sample',                     "BEGIN; SELECT FROM a TABLESAMPLE SYSTEM (0); $write_heap; COMMIT" ],
	[
		'an index scan that finds nothing',
		"SET enable_seqscan = off; BEGIN; SELECT n FROM a WHERE k = -1; $write_heap; COMMIT"
	],
	[
		'a bitmap scan that finds nothing',
		"SET enable_seqscan = off; SET enable_indexscan = off;
		 BEGIN; SELECT n FROM a WHERE k = -1; $write_heap; COMMIT"
	],
	[
		'reading in a parallel worker',
		"SET @{[ $node->force_parallel ]} = on; BEGIN; SELECT count_a(); $write_heap; COMMIT"
	],
	[ 'a temporary table and heap',  "BEGIN; CREATE TEMP TABLE tmp AS TABLE a; $write_heap; COMMIT" ],
	[ 'a temporary table and DDL',   "BEGIN; CREATE TEMP TABLE tmp AS TABLE a; COMMENT ON TABLE h IS 'z'; COMMIT" ],
	[
		'a temporary table and a write to the catalog',
		"BEGIN; CREATE TEMP TABLE tmp AS TABLE a; UPDATE pg_description SET description = 'z' WHERE objoid = 'h'::regclass; COMMIT"
	],
	[
		'a temporary table and one made by EXPLAIN',
		"BEGIN; CREATE TEMP TABLE tmp AS TABLE a; EXPLAIN ANALYZE CREATE TABLE empty AS SELECT WHERE false; COMMIT"
	],
	[ 'DDL beside a write',          "BEGIN; $write; COMMENT ON TABLE h IS 'x'; COMMIT" ],
	[ 'the same with weak',          "$weak; BEGIN; $write; COMMENT ON TABLE h IS 'y'; COMMIT" ],
	[ 'DDL in a function, weak',     "$weak; DO 'BEGIN $write; CREATE TABLE made (k int); END'" ],
	[ 'CREATE TABLE AS, weak',       "$weak; CREATE TABLE copied AS TABLE a" ],
	[ 'SELECT INTO in EXPLAIN, weak', "$weak; EXPLAIN ANALYZE SELECT * INTO explained FROM a" ],
	[ 'a new constraint, weak',      "$weak; ALTER TABLE a ADD CHECK (k > 0)" ],
	[ 'REINDEX SCHEMA, weak',        "$weak; REINDEX SCHEMA public" ],
	[ 'VACUUM FULL, weak',           "$weak; VACUUM FULL a" ]);

$node->sql('SELECT acikv_persist()');
path_is('weak', 'reading only a table with nothing at risk', 'INSERT INTO h (n) SELECT count(*) FROM audited');
path_is('durable', '... and then one with something',
	'INSERT INTO h (n) SELECT (SELECT count(*) FROM audited) + (SELECT count(*) FROM a)');

# A persist does not cover a writer that commits after it.
my $writer = $node->session('BEGIN; INSERT INTO parted VALUES (1)');
$node->sql('SELECT acikv_persist()');
$writer->query_safe('COMMIT');
$writer->quit;
path_is('durable', 'reading what was written before a persist and committed after it',
	'INSERT INTO h (n) SELECT count(*) FROM parted_acikv');

# A commit that waited for its WAL would wait for this standby too, and for ever.
$node->set('synchronous_standby_names', 'absent');
$node->sql_is('UPDATE a SET n = -1 WHERE k = 1 RETURNING n', -1, 'a weak commit waits for no WAL');

done_testing();
