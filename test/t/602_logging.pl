# When rows are logged, and what a crash keeps then.
use strict;
use warnings;

use AcikvNode;
use Bank;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'wal_level = replica');
my $bank = Bank->new($node);

sub logs_for
{
	my ($reason) = @_;
	$node->wait_until("SELECT coalesce(logging_reason, 'none') = '$reason' FROM pg_stat_acikv");
	return;
}

sub wal_bytes_of
{
	my ($script) = @_;
	return $node->sql(
		"SELECT pg_current_wal_insert_lsn() AS start \\gset\n$script;
		SELECT pg_current_wal_insert_lsn() - :'start'");
}

$node->sql(
	q{
	CREATE TABLE t USING acikv AS SELECT g AS k, 0 AS n, repeat('x', 200) FROM generate_series(1, 1000) g;
	CREATE UNLOGGED TABLE u USING acikv AS TABLE t;
	SELECT acikv_persist()});
is($node->statistic('logging, logging_reason'), 'f|', 'a lone server logs no rows');
cmp_ok(wal_bytes_of('UPDATE t SET n = 1'), '<', 500, '... but only commits');

$node->set('acikv.wal', 'on');
logs_for('setting');
cmp_ok(wal_bytes_of('UPDATE t SET n = 2'), '<', 25 * 1000, 'an update logs only what it changed');
cmp_ok(wal_bytes_of('UPDATE u SET n = 2'), '<', 500, 'unlogged tables stay so');
$node->crash_with_wal_ahead;
$node->sql_is('SELECT sum(n) FROM t', 2000, 'recovery replays logged rows');

my $persists = $node->statistic('persists_commit');
$node->sql('CALL transfer(0, 1, 101, true)');
is($node->statistic('persists_commit'), $persists, 'a mixed commit needs no persist');
$node->crash;
is($bank->transfers, 1, '... and is durable');

for my $modes ([qw(off)], [qw(on)], [qw(off on off on)], [qw(off on off)])
{
	$bank->start(mixed_percent => 10);
	for my $mode (@$modes)
	{
		$node->set('acikv.wal', $mode);
		$bank->wait_for_transfers(20);
		$node->sql('CHECKPOINT') if @$modes == 3;
	}
	$node->crash;
	$bank->finish;
	$bank->consistent_ok("a crash after acikv.wal = @$modes");
}

$node->set('acikv.wal', 'auto');
$node->set('acikv.persist_interval', '1min');
$bank->start(mixed_percent => 100);
logs_for('mixed commits');
$node->crash;
my $acknowledged = $bank->finish;
cmp_ok($bank->transfers, '>=', $acknowledged, 'a stream of mixed commits is logged, and durable');
$bank->consistent_ok('mixed commits');

my $count = 2;
for (
	[ 'writes that follow DDL', "COMMENT ON TABLE u IS 'next'" ],
	[ "a restore's commits",    'SET check_function_bodies = off; SET row_security = off' ])
{
	my ($what, $prelude) = @$_;
	my $script = "$prelude; UPDATE t SET n = n + 1 WHERE k = 1;\n";

	logs_for('none');
	for (my $round = 0; $round < 100 && $node->statistic('logging') eq 'f'; $round++)
	{
		$node->sql($script x 100);
		$count += 100;
	}
	is($node->statistic('logging_reason'), 'mixed commits', "so is a stream of $what");
	$persists = $node->statistic('persists_commit');
	$node->sql($script);
	is($node->statistic('persists_commit'), $persists, '... which then need no persist');
	$node->crash;
	$node->sql_is('SELECT n FROM t WHERE k = 1', ++$count, '... and are durable');
}

$node->set('acikv.persist_interval', '0');
logs_for('none');
$node->sql('UPDATE t SET n = 3');
$node->stop;
$node->set_standby_mode;
$node->start;
$node->promote;
$node->sql_is('SELECT sum(n) FROM t', 3000, 'a lone primary that starts in recovery keeps its rows');
$node->store_sound_ok('the store is sound');

$node->sql(
	q{
	DROP EXTENSION acikv CASCADE;
	CREATE EXTENSION acikv VERSION '1.0';
	CREATE VIEW monitor AS SELECT durable_epoch FROM pg_stat_acikv;
	ALTER EXTENSION acikv UPDATE});
$node->sql_is('SELECT logging FROM pg_stat_acikv JOIN monitor USING (durable_epoch)',
	'f', 'the extension is updated under a view that uses it');

done_testing();
