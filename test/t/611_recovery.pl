# Replay gives each kind of transaction and table what it had, wherever the replay stops.
use strict;
use warnings;

use Connection;
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $primary = launch_primary('primary', has_archiving => 1);
my $large = "(SELECT string_agg(md5(k || '.' || g), '') FROM generate_series(1, 400) g)";

$primary->sql(
	q{
	CREATE TABLE t (k int PRIMARY KEY, n int, v text) USING acikv;
	CREATE UNLOGGED TABLE u (k int PRIMARY KEY) USING acikv;
	INSERT INTO t SELECT g, 0 FROM generate_series(1, 500) g;
	INSERT INTO u VALUES (1)});
$primary->sql("BEGIN; UPDATE t SET n = 1 WHERE k < 9; PREPARE TRANSACTION 'early'");
$primary->backup('base');

my @steps = (
	[ committed => "COMMIT PREPARED 'early'; UPDATE t SET v = $large WHERE k % 50 = 0" ],
	[
		prepared => q{
		BEGIN;
		CREATE TABLE made USING acikv AS TABLE t;
		INSERT INTO t VALUES (-1); DELETE FROM t WHERE k = 1; SELECT FROM t WHERE k = 2 FOR SHARE;
		INSERT INTO u VALUES (2);
		PREPARE TRANSACTION 'p'}
	],
	[
		rewritten => q{
		ROLLBACK PREPARED 'p';
		CREATE TEMP TABLE passing USING acikv AS TABLE t;
		DELETE FROM t WHERE k % 3 = 0; VACUUM FULL t;
		CREATE DATABASE copy TEMPLATE postgres; CHECKPOINT}
	],
	[ truncated => 'DROP DATABASE copy; TRUNCATE t; INSERT INTO t VALUES (1)' ]);
my %rows;

for my $step (@steps)
{
	$primary->sql("$step->[1]; SELECT pg_create_restore_point('$step->[0]')");
	$rows{ $step->[0] } = $primary->digest('t');
}
my $segment = $primary->sql('SELECT pg_walfile_name(pg_switch_wal())');
$primary->wait_until("SELECT last_archived_wal >= '$segment' FROM pg_stat_archiver");

sub prepared_goes_on_ok
{
	my ($node) = @_;
	my $inserter = Connection->new($node);

	$node->sql_is('SELECT count(*) FROM (SELECT FROM t WHERE k < 4 FOR UPDATE SKIP LOCKED) free',
		1, 'a prepared transaction has its locks');
	$inserter->start('INSERT INTO t VALUES (1)');
	$node->wait_until("SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'transactionid'");
	$node->sql("COMMIT PREPARED 'p'");
	is($inserter->finish->{tag}, 'INSERT 0 1', '... for which a unique check waits');
	$node->sql_is('SELECT min(k) FROM t; SELECT count(v) FROM made', "-1\n10", '... and its rows');
	return;
}

for my $target (map { $_->[0] } @steps)
{
	my $node = restore(
		$primary, $target, 'base',
		has_restoring => 1,
		standby       => 0,
		conf          => "recovery_target_name = '$target'\nrecovery_target_action = promote\n"
		  . 'hot_standby = ' . ($target eq 'rewritten' ? 'off' : 'on'));

	is($node->digest('t'), $rows{$target}, "$target: the rows at the target");
	$node->sql_is('INSERT INTO u VALUES (1); TABLE u', 1, "$target: an unlogged table is empty");
	prepared_goes_on_ok($node) if $target eq 'prepared';
	is($node->sql('SELECT count(*), count(v) FROM t', 'copy'), '334|7', 'a new database has its rows')
	  if $target eq 'rewritten';
	$node->indexes_agree_ok('t', ['k > -9'], "$target: the index");
	$node->store_sound_ok("$target: the store is sound");
	$node->stop;
}

# Release 1.0 gave the storage of an unlogged table the label of a permanent one.
$primary->sql(
	q{
	CREATE TABLE old (k int, v text) USING acikv;
	UPDATE pg_class SET relpersistence = 'u' WHERE relname = 'old';
	INSERT INTO old VALUES (1, 'some bytes in common');
	BEGIN; UPDATE old SET k = 2; UPDATE t SET n = 5; COMMIT});
$primary->crash_with_wal_ahead;
is(eval { $primary->sql('SELECT n FROM t') }, 5, 'an unlogged table of release 1.0 does not upset replay');

# Past 64 intervals a transaction locks whole tables, so their order matters.
$primary->sql(
	join '',
	map { "CREATE TABLE s$_ (k int PRIMARY KEY, n int) USING acikv; INSERT INTO s$_ VALUES (1, 0);" }
	  1 .. 65);
$primary->sql('SET acikv.concurrency = ss2pl; SET enable_seqscan = off; BEGIN;'
	  . join('', map { "SELECT FROM s$_ WHERE k = 2;" } 1 .. 65)
	  . "UPDATE s65 SET n = 6; PREPARE TRANSACTION 'wide'; RESET ALL; UPDATE s1 SET n = 7");
$primary->crash_with_wal_ahead;
$primary->sql_is("COMMIT PREPARED 'wide'; SELECT n FROM s65; SELECT n FROM s1",
	"6\n7", 'replay gives a prepared transaction no more locks than it had');

$primary->sql("UPDATE t SET n = 8; SELECT pg_logical_emit_message(true, 'flush', '')");
$primary->stop('immediate');
my $output;
IPC::Run::run([ 'postgres', '--single', '-D', $primary->data_dir, 'postgres' ],
	\"UPDATE t SET n = n + 1\n", '>&', \$output)
  or die "single-user mode failed: $output";
$primary->start;
$primary->sql_is('SELECT n FROM t', 9, 'a single user recovers the rows, and keeps what it writes');

# A persist tells of XIDs that have left no record.  pg_subtrans has 2048 to a page.
my $standby = standby_of($primary, 'standby');
my $silent = Connection->new($primary);
$primary->sql(
	q{DO $$ BEGIN
		WHILE txid_current() % 2048 <> 2046 LOOP COMMIT; END LOOP;
	END $$;
	UPDATE t SET n = 10});
$silent->query('BEGIN; SELECT txid_current()');
$primary->sql('SELECT acikv_persist()');
$primary->wait_for_catchup($standby, 'replay', $primary->lsn('flush'));
$primary->stop('immediate');
$standby->promote;
is($standby->messages('BEGIN; SAVEPOINT s; UPDATE t SET n = 11; COMMIT'),
	'', 'savepoints work after a promotion');

done_testing();
