# Autovacuum and auto-analyze come to acikv tables, indexes get clean, and nothing needs freezing.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch(
	'autovacuum', conf => q{
	acikv.persist_interval = 200ms
	autovacuum_naptime = 1s
	autovacuum_vacuum_insert_threshold = -1
	default_table_access_method = acikv});
$node->sql('CREATE EXTENSION pageinspect');

# The live entries of a B-tree, without the high key that each leaf but the last has.
sub index_entries
{
	my ($index) = @_;
	return $node->sql(
		qq{SELECT sum(live_items - (btpo_next <> 0)::int)
		FROM generate_series(1, pg_relation_size('$index')::int / 8192 - 1) page,
			bt_page_stats('$index', page)
		WHERE type = 'l'});
}

sub statistic
{
	my ($table, $expression) = @_;
	return "SELECT $expression FROM pg_stat_user_tables WHERE relname = '$table'";
}

my @tables = qw(deleted moved aborted in_place);
$node->sql("CREATE TABLE $_ (k int PRIMARY KEY, n int); INSERT INTO $_ SELECT generate_series(1, 5000), 0")
  for @tables;
$node->sql(
	q{
	DELETE FROM deleted WHERE k > 1000;
	UPDATE moved SET k = -k;
	BEGIN; INSERT INTO aborted SELECT generate_series(5001, 9000); ROLLBACK;
	UPDATE in_place SET n = 1;
	UPDATE in_place SET n = 2});
$node->wait_until(statistic('in_place', 'n_tup_upd = 10000'));
$node->sql_is(statistic('in_place', 'n_tup_hot_upd, n_live_tup, n_dead_tup'),
	'10000|5000|0', 'an update in place leaves nothing dead');

# A manual ANALYZE in between must not make autovacuum forget the dead index entries.
$node->sql('ANALYZE deleted');
$node->set(autovacuum => 'on');
my %live = (deleted => 1000, moved => 5000, aborted => 5000);
for my $table (sort keys %live)
{
	$node->wait_until(statistic($table, 'autovacuum_count > 0 AND n_dead_tup = 0'));
	is(index_entries("${table}_pkey"), $live{$table}, "autovacuum cleans the index of $table rows");
	$node->sql_is(statistic($table, 'n_live_tup'), $live{$table}, '... and counts the rest');
}
$node->wait_until(statistic('in_place', 'autoanalyze_count > 0'));
$node->sql_is(
	q{SELECT reltuples, most_common_vals FROM pg_class, pg_stats
	WHERE relname = 'in_place' AND tablename = relname AND attname = 'n'},
	'5000|{2}', 'auto-analyze describes the newest rows');
$node->sql_is(statistic('in_place', 'autovacuum_count'), 0, 'updates in place call for no vacuum');
$node->set(autovacuum => 'off');

# Entries wait for the snapshots of their own database only.
for my $case ([ 'template1', 1000 ], [ 'postgres', 5000 ])
{
	my ($database, $left) = @$case;
	my $old = $node->background_psql($database);

	$node->sql('CREATE TABLE held (k int PRIMARY KEY); INSERT INTO held SELECT generate_series(1, 5000)');
	$old->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
	$node->sql('DELETE FROM held WHERE k > 1000; VACUUM held');
	is(index_entries('held_pkey'), $left, "a snapshot in $database leaves $left entries");
	$old->quit;
	$node->sql('DROP TABLE held');
}

# Under an old snapshot neither autovacuum nor ANALYZE reads all the deleted rows again and again.
$node->sql(
	q{CREATE TABLE piled (k int PRIMARY KEY) WITH (autovacuum_analyze_threshold = 1000000000);
	INSERT INTO piled SELECT generate_series(1, 300000)});
my $holder = $node->background_psql('postgres');
$holder->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$node->sql('DELETE FROM piled WHERE k % 100 <> 0; VACUUM piled');
my (undef, undef, $analyzed) = $node->psql('postgres', 'SET default_statistics_target = 1; ANALYZE VERBOSE piled');
my ($read, $pages) = $analyzed =~ /scanned (\d+) of (\d+) pages/;
ok($read == 300 && $pages > 2 * $read, 'ANALYZE reads a part of a table that is mostly deleted') or diag $analyzed;
$node->sql_is("SELECT reltuples FROM pg_class WHERE relname = 'piled'", 3000, '... and counts its rows');

# The worker's early persists would count too.
$node->stop_idle_worker(my $worker = $node->worker_pid);
$node->sql_is(
	q{CREATE UNLOGGED TABLE changed (k int);
	SELECT acikv_persist() \gset
	SELECT persists_maintenance AS before FROM pg_stat_acikv \gset
	INSERT INTO changed VALUES (1); VACUUM piled;
	SELECT persists_maintenance - :before FROM pg_stat_acikv},
	0, 'VACUUM makes no persist that would free nothing');
kill 'CONT', $worker;

my $log_start = -s $node->logfile;
$node->set(log_min_messages => 'debug1');
$node->set(autovacuum => 'on');
$node->wait_for_log(qr/"piled" still waits for an old snapshot/, $log_start);
$node->sql_is(statistic('piled', 'autovacuum_count'), 0, 'autovacuum passes over a table that it cannot clean');
$node->sql('BEGIN; INSERT INTO piled SELECT generate_series(300001, 600000); ROLLBACK');
$node->wait_until(statistic('piled', 'autovacuum_count > 0'));
is(index_entries('piled_pkey'), 300000, '... until many rows have been added');
$holder->quit;
$node->wait_until(statistic('piled', 'n_dead_tup = 0'));
is(index_entries('piled_pkey'), 3000, '... or the snapshot has ended');
$node->set(autovacuum => 'off');
$node->set(log_min_messages => 'warning');
$node->sql('DROP TABLE piled');

# Rewrites give a table a relfrozenxid, which must not then hold the database back.
$node->sql(
	q{
	ALTER TABLE moved ALTER n TYPE bigint;
	CREATE MATERIALIZED VIEW refreshed AS TABLE moved;
	REFRESH MATERIALIZED VIEW refreshed;
	CREATE TABLE converted USING heap AS TABLE moved;
	ALTER TABLE converted SET ACCESS METHOD acikv;
	CLUSTER deleted USING deleted_pkey;
	TRUNCATE aborted;
	CREATE TABLE shared_locks USING heap AS SELECT 1 AS n;
	BEGIN; SELECT FROM shared_locks FOR SHARE; SAVEPOINT s; DELETE FROM shared_locks; COMMIT;
	CHECKPOINT});
my ($xid, $multi) = split /\|/,
  $node->sql('SELECT pg_current_xact_id(), next_multixact_id FROM pg_control_checkpoint()');
$node->sql('VACUUM FREEZE');
$node->sql_is(
	qq{SELECT datfrozenxid::text::bigint > $xid, datminmxid::text::bigint = $multi
	FROM pg_database WHERE datname = current_database()},
	't|t', 'no acikv table holds back datfrozenxid or datminmxid');

# Rows that were never frozen or vacuumed, read from beyond the wrap of 32-bit XIDs.
$node->sql(
	q{
	CREATE TABLE ancient (k int PRIMARY KEY, n int) WITH (autovacuum_enabled = off);
	INSERT INTO ancient SELECT generate_series(1, 100), 0;
	UPDATE pg_database SET datallowconn = true});
for my $leap (1 .. 3)
{
	my $next = $leap * 1500 * 2**20;    # the first XID of a commit log segment

	$node->command_ok([qw(vacuumdb --all --freeze --quiet)], "heap is frozen before leap $leap");
	$node->stop;
	PostgreSQL::Test::Utils::system_or_bail('pg_resetwal', '-e', $next >> 32, '-x', $next % 2**32,
		$node->data_dir);
	$node->start;
	$node->sql_is("UPDATE ancient SET n = n + 1 WHERE k <= $leap; SELECT count(*), sum(n) FROM ancient",
		'100|' . $leap * ($leap + 1) / 2, "old rows are visible and writable at XID $next");
}
$node->sql_is('SELECT xmin FROM ancient WHERE k = 100', 2, 'a very old row shows as frozen');

done_testing();
