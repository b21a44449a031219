# Row ids far beyond what the table's own file has blocks for, the last row id, and many tables.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch(
	'sizes', conf => q{
	acikv.cache_size = 4MB
	default_table_access_method = acikv
	effective_io_concurrency = 8
	max_locks_per_transaction = 512
	jit = off});
$node->sql(
	q{CREATE FUNCTION skip_row_ids(regclass, bigint) RETURNS void
	AS 'acikv', 'acikv_skip_row_ids' LANGUAGE C STRICT});

# Three runs of rows: at the start, across block 131072, where a file's second segment would
# begin, and across 2^32.
$node->sql('CREATE TABLE far (k int PRIMARY KEY, tags int[], n int) WITH (parallel_workers = 2)');
$node->sql('CREATE INDEX ON far USING gin (tags)');
my $first = 1;
for my $row_id (0, 131072 * 256 - 1000, 2**32 - 1000)
{
	$node->sql(
		qq{SELECT skip_row_ids('far', $row_id);
		INSERT INTO far SELECT i, ARRAY[i % 5], 0 FROM generate_series($first, $first + 2999) i});
	$first += 3000;
}
$node->sql('UPDATE far SET n = 1 WHERE k % 2 = 0; UPDATE far SET tags = NULL WHERE k % 10 = 0');
$node->sql_is('SELECT count(*), sum(n), (max(ctid)::text::point)[0] >= 2 ^ 24 FROM far',
	'9000|4500|t', 'rows with high ids');
$node->indexes_agree_ok('far', [ 'k > 100', q{tags @> '{3}'} ], 'index and bitmap scans reach them');

my $parallel = 'SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;';
$node->sql_is("$parallel SELECT sum(n) FROM far", 4500, 'a parallel scan');
$node->sql_is("$parallel SET enable_seqscan = off; SELECT count(*) FROM far WHERE tags @> '{3}'",
	1800, 'a parallel bitmap scan');
$node->sql_is(
	q{BEGIN; DECLARE c SCROLL CURSOR FOR SELECT k FROM far; MOVE ALL c; MOVE BACKWARD ALL c;
	\echo :ROW_COUNT},
	9000, 'a backward scan');
$node->sql_is(q{SELECT count(*) FROM far WHERE ctid > '(100,0)' AND ctid < '(200000,0)'},
	2700, 'a TID range');
$node->sql_is('SELECT count(*) FROM far TABLESAMPLE BERNOULLI (100)', 9000, 'TABLESAMPLE');
$node->sql_is(
	q{ANALYZE far;
	SELECT reltuples, n_distinct FROM pg_class, pg_stats
	WHERE relname = 'far' AND tablename = relname AND attname = 'n'},
	'9000|2', 'ANALYZE');
$node->sql('DELETE FROM far WHERE k % 3 = 0; SELECT acikv_persist(); VACUUM far');
$node->sql('CREATE INDEX CONCURRENTLY ON far (n)');
$node->indexes_agree_ok('far', [ 'n = 1', q{tags @> '{3}'} ], 'VACUUM and an index build');

$node->sql(
	q{
	CREATE TABLE ranged AS SELECT generate_series(1, 1000) AS k;
	SELECT skip_row_ids('ranged', 40000000);
	INSERT INTO ranged SELECT generate_series(1001, 2000);
	CREATE INDEX ON ranged USING brin (k);
	INSERT INTO ranged SELECT generate_series(2001, 3000)});
$node->indexes_agree_ok('ranged', ['k BETWEEN 900 AND 2500'], 'BRIN');

# Past the last row id there is a clear error, nothing is lost, and a rewrite renumbers the rows.
$node->sql(
	q{
	CREATE TABLE last (k int PRIMARY KEY, n int);
	SELECT skip_row_ids('last', 4294967294 * 256 - 10);
	INSERT INTO last SELECT generate_series(1, 10), 0});
$node->messages_like($_, qr/ERROR:  54000: .*row ids.*HINT/s, "no row id for $_")
  for 'INSERT INTO last VALUES (11)', 'UPDATE last SET k = -k';
$node->sql('UPDATE last SET n = 1; DELETE FROM last WHERE k = 10; VACUUM ANALYZE last');
$node->sql_is('SELECT sum(n) FROM last', 9, 'the table still works');
$node->indexes_agree_ok('last', ['k > 5'], '... and so does its index');
$node->sql_is('VACUUM FULL last; INSERT INTO last VALUES (11, 1); SELECT sum(n) FROM last',
	10, 'VACUUM FULL makes room');

# More tables than the cache has pages, all written by one transaction.
my $tables = 3000;

sub for_each_table
{
	my ($statement) = @_;
	return "DO \$\$ BEGIN FOR i IN 1..$tables LOOP EXECUTE format('$statement', i); END LOOP; END \$\$;";
}

my $used = 'SELECT acikv_persist() \gset' . "\nSELECT used_bytes FROM pg_stat_acikv";
my $used_before = $node->sql($used);
$node->sql(for_each_table('CREATE TABLE many_%s AS SELECT %1$s AS n'));
$node->sql(for_each_table('UPDATE many_%s SET n = n + 1') . 'SELECT acikv_persist()');
$node->crash;
$node->sql_is(
	'CREATE TABLE gathered (n int) USING heap;'
	  . for_each_table('INSERT INTO gathered SELECT n - %s FROM many_%1$s')
	  . 'SELECT count(*), min(n), max(n) FROM gathered',
	"$tables|1|1", "$tables tables each keep their own row");
$node->store_sound_ok('the store is sound');
$node->sql(for_each_table('DROP TABLE many_%s'));
$node->sql($used);
cmp_ok($node->sql($used) - $used_before, '<', 2**20, 'dropping them gives the space back');

done_testing();
