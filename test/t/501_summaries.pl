# Index-only scans fetch no row that a block's summary vouches for, and it vouches for no other.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch(
	'summaries', conf => q{
	default_table_access_method = acikv
	max_prepared_transactions = 2
	jit = off});
$node->sql(
	q{
	CREATE TABLE t (k int, n int, v text);
	INSERT INTO t SELECT g, g % 50, repeat('x', 100) FROM generate_series(1, 20000) g;
	CREATE INDEX ON t (n);
	ANALYZE t});

my $count = 'SELECT count(*) FROM t WHERE n = 7';
my ($main, $other);

sub connect_both
{
	($main, $other) = map { Connection->new($node) } 1 .. 2;
	$_->query('SET enable_seqscan = off; SET enable_bitmapscan = off') for $main, $other;
}

# "rows|fetches" of the index-only scan.
sub scan
{
	my ($session) = @_;
	my $plan = $session->query("EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) $count");
	return join '|', $plan =~ /Index Only Scan.*?rows=(\d+).*Heap Fetches: (\d+)/s;
}

connect_both();
is(scan($main), '400|400', 'at first every row is fetched');
unlike($node->sql("EXPLAIN $count"), qr/Index Only/, '... as the planner knows');
$main->query('VACUUM ANALYZE t');
is(scan($main), '400|0', 'after VACUUM none is');
like($node->sql("EXPLAIN $count"), qr/Index Only/, '... as the planner knows');

$other->query("UPDATE t SET v = 'y'");
is(scan($main), '400|0', 'an update in place changes nothing');
$other->query('BEGIN; DELETE FROM t WHERE k = 7');
is(scan($other), '399|1', 'a transaction misses the row that it has deleted');
$main->query('VACUUM t');
is(scan($main), '400|1', 'others see it, and VACUUM does not vouch for it');
$other->query('COMMIT');
is($main->query($count), 399, '... until the delete commits');
$other->query('UPDATE t SET n = 8 WHERE k = 57');
is($main->query($count), 398, 'a row that has moved is not counted');

$other->query('BEGIN; INSERT INTO t VALUES (0, 7); ROLLBACK');
$other->query('VACUUM (INDEX_CLEANUP off) t');
is($main->query($count), 398, 'nor is an insert that was rolled back');

$other->query("BEGIN; DELETE FROM t WHERE k = 107; PREPARE TRANSACTION 'p'");
$main->query('VACUUM t');
$other->query("COMMIT PREPARED 'p'");
is($main->query($count), 397, 'nor is a row whose delete was prepared');

$main->query("BEGIN ISOLATION LEVEL REPEATABLE READ; $count");
$other->query('INSERT INTO t SELECT 0, 7 FROM generate_series(1, 600)');
$other->query($count) for 1 .. 3;
like(scan($other), qr/^997\|\d\d?$/, 'scans make summaries of new rows');
is($main->query("$count; COMMIT"), 397, '... which an older snapshot does not believe');

for my $begin ('BEGIN ISOLATION LEVEL SERIALIZABLE', 'BEGIN; SET LOCAL acikv.concurrency = ss2pl')
{
	$main->query($begin);
	like(scan($main), qr/^997\|99[78]$/, "$begin fetches every row");
	$main->query('COMMIT');
}

is( $main->query(
		'BEGIN; SET LOCAL enable_hashjoin = off; SET LOCAL enable_nestloop = off;
		SET LOCAL enable_material = off; SET LOCAL enable_sort = off;
		SELECT count(*) FROM t a JOIN t b USING (n) WHERE a.n < 2 AND b.n < 2; COMMIT'),
	2 * 400 * 400,
	'a merge join can mark and restore');
is( $main->query(
		'BEGIN; SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0;
		SET LOCAL min_parallel_table_scan_size = 0; SET LOCAL min_parallel_index_scan_size = 0;
		DELETE FROM t WHERE n = 9; SELECT count(*) FROM t WHERE n > 8; ROLLBACK'),
	40 * 400,
	"parallel workers miss their leader's deletes");

$main->query('VACUUM t');
$main->query('SELECT acikv_persist()');
$main->query('INSERT INTO t VALUES (0, 7)');
$node->crash_with_wal_ahead;
connect_both();
$main->query($count) for 1 .. 20;
like(scan($main), qr/^997\|\d\d?$/, 'after a crash reads make them anew, without the row it took');

$node->restart;
connect_both();
$node->sql("$count;" x 20);
like($node->sql("EXPLAIN $count"), qr/Index Only/, 'after a restart the bitmap scans make them');

$main->query('TRUNCATE t; BEGIN; INSERT INTO t SELECT 0, 7 FROM generate_series(1, 9)');
is($main->query("$count; COMMIT"), 9, 'TRUNCATE leaves none behind');

done_testing();
