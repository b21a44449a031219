# What a standby's snapshots see, and when they are ended.
use strict;
use warnings;

use Bank;
use Connection;
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $primary = launch_primary(
	'primary',
	conf => q{
	acikv.cache_size = 4MB
	allow_in_place_tablespaces = on
	max_standby_streaming_delay = 0
	wal_receiver_status_interval = 1});
my $large = "(SELECT string_agg(md5(k || '.' || g), '') FROM generate_series(1, 400) g)";
my $bank = Bank->new($primary);

$primary->sql(
	q{
	CREATE TABLE t (k int PRIMARY KEY, v text) USING acikv;
	CREATE UNLOGGED TABLE u USING acikv AS SELECT 1 AS k});
my $standby = standby_of($primary, 'standby');
$primary->sql("CREATE TABLESPACE other LOCATION ''");

my $contents = q{
	SET enable_seqscan = off;
	SELECT count(*), md5(string_agg(v, '' ORDER BY k)) FROM t WHERE k > 0};

# Takes a snapshot of a table that has lost some rows, then makes the changes and runs the script.
# Returns what the snapshot should show, and its rows or "conflict".
sub read_after
{
	my ($script, $changes) = @_;
	my $reader = Connection->new($standby);

	$primary->sql(
		"TRUNCATE t; INSERT INTO t SELECT k, CASE k % 50 WHEN 0 THEN $large ELSE 'v' END
		FROM generate_series(1, 1200) k; DELETE FROM t WHERE k > 1000");
	catch_up($primary, $standby);
	my $expected = $primary->sql($contents);
	my $xmin = $reader->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT txid_snapshot_xmin(txid_current_snapshot())');
	$primary->wait_until("SELECT backend_xmin = '$xmin' FROM pg_stat_replication")
	  if $standby->sql('SHOW hot_standby_feedback') eq 'on';
	my $offset = -s $standby->logfile;

	$changes //= "UPDATE t SET v = 'new' WHERE k % 4 = 0; DELETE FROM t WHERE k % 2 = 1";
	$primary->sql("$changes; SELECT acikv_persist()");

	# Else the catalog rows that a rewrite leaves could be pruned, which is a conflict too.
	my $holder = Connection->new($primary);
	$holder->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
	$primary->sql($script);
	catch_up($primary, $standby);
	$holder->query('COMMIT');
	my $pid = $reader->pid;
	return ($expected, 'conflict') if $standby->log_contains(qr/\[$pid\].*conflict with recovery/, $offset);

	my $rows = $reader->query($contents);
	$reader->query('COMMIT');
	return ($expected, $rows);
}

my %cleanups = (
	VACUUM => 'VACUUM t',
	'a full index page' => 'INSERT INTO t SELECT generate_series(1, 2000, 2)',
	'VACUUM FULL'    => 'VACUUM FULL t',
	'SET TABLESPACE' => 'ALTER TABLE t SET TABLESPACE other; ALTER TABLE t SET TABLESPACE pg_default');

my ($expected, $seen) = read_after('CHECKPOINT');
is($seen, $expected, 'a snapshot outlasts persists on both servers');
is((read_after($cleanups{$_}))[1], 'conflict', "$_ ends a snapshot that needs what it removes")
  for sort keys %cleanups;

for my $cleanup (sort keys %cleanups)
{
	($expected, $seen) = read_after($cleanups{$cleanup} =~ s/\(1, 2000/(1001, 3000/r =~ s/;.*//r, 'UPDATE u SET k = 1');
	is($seen, $expected, "$cleanup spares a snapshot that has seen the deletes");
}

$standby->set('hot_standby_feedback', 'on');
for my $cleanup (sort keys %cleanups)
{
	($expected, $seen) = read_after($cleanups{$cleanup});
	is($seen, $expected, "with feedback a snapshot outlasts $cleanup");
}

$standby->messages_like($_, qr/ERROR:  0A000: .*(during recovery)/, "a standby refuses $_")
  for 'TABLE u', 'COPY u TO STDOUT';
is($standby->psql('postgres', "SELECT 1 / (acikv_table_size('u') = 0)::int"), 0,
	'an unlogged table takes no room there');

$standby->set('max_standby_streaming_delay', '-1');
$bank->start(mixed_percent => 10);
for my $round (1 .. 3)
{
	$primary->sql('SELECT acikv_persist(); VACUUM account, queue; CHECKPOINT');
	$bank->on($standby)->whole_ok("a busy standby, round $round");
}
$primary->sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'pgbench'");
$bank->finish;
catch_up($primary, $standby);
$bank->on($standby)->consistent_ok('a standby');

my @dumps = map {
	(run_command([ 'pg_dump', '--no-unlogged-table-data', $_->connstr('postgres') ]))[0] =~
	  s/^\\(un)?restrict .*//mgr
} $primary, $standby;
like($dumps[1], qr/^COPY public.journal .*\n\d/m, 'pg_dump works on a standby');
ok($dumps[0] eq $dumps[1], '... and gives what it gives on the primary');

# Two sets, each larger than the cache, whose records lie on both sides of a restartpoint.
$primary->sql("TRUNCATE t; INSERT INTO t SELECT g, repeat('x', 200) FROM generate_series(1, 40000) g");
my @writers = map { Connection->new($primary) } 0 .. 1;
$writers[$_]->query("BEGIN; UPDATE t SET v = repeat('y', 210) WHERE k % 2 = $_;
	INSERT INTO t SELECT -2 * g - $_, 'new' FROM generate_series(1, 10000) g") for 0 .. 1;
$writers[0]->start('COMMIT');
$writers[1]->start("PREPARE TRANSACTION 'p'");
$primary->sql('CHECKPOINT; CHECKPOINT');
$_->finish for @writers;
catch_up($primary, $standby);
$standby->sql('CHECKPOINT');
$standby->crash;
$primary->sql("COMMIT PREPARED 'p'");
catch_up($primary, $standby);
is($standby->digest('t'), $primary->digest('t'), 'transactions larger than the cache are replayed');
$standby->store_sound_ok('the store is sound');

done_testing();
