# Readers remember the deleted rows that index entries lead to.  That spares them the store, hides
# no row from a snapshot that sees it, and lets no entry go before its delete is durable.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch(
	'deleted', conf => q{
	default_table_access_method = acikv
	acikv.short_path = off
	enable_seqscan = off
	jit = off});
$node->sql(
	q{
	CREATE TABLE t (k int PRIMARY KEY, n int);
	CREATE INDEX ON t (n);
	INSERT INTO t VALUES (1, 0);
	CREATE PROCEDURE move(times int) LANGUAGE plpgsql AS $$ BEGIN
		FOR i IN 1 .. times LOOP
			UPDATE t SET n = n + 1 WHERE k = 1;
			INSERT INTO t SELECT 10 * (SELECT max(n) FROM t) + g, 0 FROM generate_series(0, 9) g;
			COMMIT;
		END LOOP;
	END $$;
	SELECT acikv_persist()});

my ($main, $other, $old) = map { Connection->new($node) } 1 .. 3;
my %reads = (
	'an index scan' => 'SET enable_bitmapscan = off; SELECT n FROM t WHERE k = 1; RESET ALL',
	'a bitmap scan' => 'SET enable_indexscan = off; SELECT n FROM t WHERE k = 1; RESET ALL');

sub pages_read
{
	my ($script) = @_;
	my $count  = 'SELECT cache_hits + cache_misses FROM pg_stat_acikv';
	my $before = $main->query($count);

	$main->query($script);
	return $main->query($count) - $before;
}

$main->query('CALL move(100)');
$old->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$main->query('CALL move(200)');
my $each = pages_read("BEGIN ISOLATION LEVEL SERIALIZABLE; $reads{'an index scan'}; COMMIT");
cmp_ok($each, '>=', 300, 'without hints each dead entry costs a read');
for my $read (sort keys %reads)
{
	is($main->query($reads{$read}), 300, "$read finds a row that has moved often");
	cmp_ok(pages_read($reads{$read}), '<', 30, '... without reading where it was');
	is($old->query($reads{$read}), 100, '... and an old snapshot finds it there');
}
$old->query('COMMIT');
cmp_ok(pages_read('INSERT INTO t VALUES (1, 0) ON CONFLICT DO NOTHING'),
	'<', 30, 'a check for uniqueness is spared too');

$other->query('BEGIN; DELETE FROM t WHERE k = 1; INSERT INTO t VALUES (1, -1)');
$_->query($reads{'an index scan'}), $_->query($reads{'a bitmap scan'}) for $main, $other;
$other->query('COMMIT');
is($main->query($reads{$_}), -1, "$_ does not take a pending insert for a dead one") for sort keys %reads;

$main->query('CHECKPOINT; UPDATE t SET n = -2 WHERE k = 1');
$main->query($reads{'an index scan'}) for 1 .. 3;
$main->query('INSERT INTO t SELECT g, 0 FROM generate_series(-1000, 0) g');
$node->crash_with_wal_ahead;
$node->sql_is('SELECT n FROM t WHERE k = 1', -1, 'a row that a crash brings back has its entry');

done_testing();
