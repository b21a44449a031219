# What PostgreSQL 16 to 18 have added to backups, standbys and monitoring works with acikv tables.
use strict;
use warnings;

use AcikvNode;
use Bank;
use Test::More;

my $primary = AcikvNode->new('primary');

plan skip_all => 'it needs PostgreSQL 16' if $primary->pg_version < 16;
$primary->init(
	allows_streaming => 'logical',
	conf => "acikv.persist_interval = 200ms\n" . ($primary->pg_version >= 17 ? 'summarize_wal = on' : ''));
$primary->start;
$primary->sql('CREATE EXTENSION acikv; CREATE EXTENSION amcheck; CREATE TABLE t (k int PRIMARY KEY, v text) USING acikv');

# ---- Logical decoding on a standby ----

my $standby = AcikvNode->new('standby');

$primary->backup('full');
$standby->init_from_backup($primary, 'full', has_streaming => 1);
$standby->append_conf('postgresql.conf', 'hot_standby_feedback = on');
$standby->start;
$standby->create_logical_slot_on_standby($primary, 'changes', 'postgres');
$primary->sql(
	q{INSERT INTO t VALUES (1, 'a'), (2, 'b');
	UPDATE t SET v = 'c' WHERE k = 1;
	BEGIN; DELETE FROM t; ROLLBACK;
	UPDATE t SET k = 3 WHERE k = 2;
	DELETE FROM t WHERE k = 1;
	SELECT acikv_persist()});
$primary->wait_for_replay_catchup($standby);
$standby->sql_is(
	q{SELECT data FROM pg_logical_slot_get_changes('changes', NULL, NULL) WHERE data LIKE 'table%'},
	join("\n",
		map { "table public.t: $_" } "INSERT: k[integer]:1 v[text]:'a'",
		"INSERT: k[integer]:2 v[text]:'b'",
		"UPDATE: k[integer]:1 v[text]:'c'",
		"UPDATE: old-key: k[integer]:2 new-tuple: k[integer]:3 v[text]:'b'",
		'DELETE: k[integer]:1'),
	'a standby decodes the changes');
$standby->stop;

# ---- A subscriber that applies in parallel ----

my $subscriber = AcikvNode->launch('subscriber', conf => 'track_commit_timestamp = on');
my $create = 'CREATE TABLE fed (k int PRIMARY KEY, n int) USING acikv';

$primary->sql("$create; CREATE PUBLICATION feed FOR TABLE fed");
$primary->set('debug_logical_replication_streaming', 'immediate');
$subscriber->sql("$create; CREATE SUBSCRIPTION feed CONNECTION '"
	  . $primary->connstr
	  . " dbname=postgres' PUBLICATION feed WITH (streaming = parallel, copy_data = false)");
$primary->sql(
	q{BEGIN;
	INSERT INTO fed SELECT generate_series(1, 100), 0;
	SAVEPOINT s; DELETE FROM fed; ROLLBACK TO s;
	UPDATE fed SET n = 1 WHERE k <= 10; UPDATE fed SET k = -k WHERE k > 90;
	COMMIT; SELECT acikv_persist()});
$primary->wait_for_catchup('feed');
$subscriber->sql_is("SELECT count(*) > 0 FROM pg_stat_activity WHERE backend_type = 'logical replication parallel worker'",
	't', 'a parallel worker applies a transaction');
$subscriber->crash;
is($subscriber->digest('fed'), $primary->digest('fed'), '... which survives a crash');

# Version 18 looks up the row that is in the way.
$subscriber->sql('INSERT INTO fed VALUES (0, 0)');
$primary->sql('INSERT INTO fed VALUES (0, 1); SELECT acikv_persist()');
$subscriber->wait_for_log(
	$primary->pg_version >= 18 ? qr/conflict=insert_exists\n.*modified locally/ : qr/duplicate key value/);
$subscriber->sql('DELETE FROM fed WHERE k = 0');
ok(eval { $subscriber->wait_until('SELECT n = 1 FROM fed WHERE k = 0'); 1 }, 'a conflict is reported, and can be cleared');
$subscriber->sql('DROP SUBSCRIPTION feed');
$subscriber->stop;

SKIP:
{
	skip 'the rest needs PostgreSQL 17', 1 if $primary->pg_version < 17;

	# ---- Wait events ----

	$primary->sql_is("SELECT type FROM pg_wait_events WHERE name = 'AcikvPersist'",
		'Extension', 'pg_wait_events has the wait events');

	# ---- Incremental backups of a busy server ----

	my $bank = Bank->new($primary);
	my @chain = ('full');
	my $transfers;

	$bank->start(mixed_percent => 5);
	for my $name ('first', 'second')
	{
		$primary->sql("CREATE TABLE $name USING acikv AS SELECT generate_series(1, 1000) k; VACUUM FULL t");
		$bank->wait_for_transfers(100);
		$transfers = $bank->transfers;
		$primary->backup($name,
			backup_options => [ '--incremental', $primary->backup_dir . "/$chain[-1]/backup_manifest" ]);
		push @chain, $name;
	}
	$primary->stop;
	$bank->finish;

	my $restored = AcikvNode->new('restored');

	$restored->init_from_backup($primary, pop @chain, combine_with_prior => \@chain);
	$restored->start;
	cmp_ok($bank->on($restored)->transfers, '>=', $transfers, 'combined backups have all from before the last');
	$bank->on($restored)->consistent_ok('combined backups');
	$restored->sql_is('TABLE t; SELECT count(*) FROM first, second',
		"3|b\n1000000", '... and the tables that were made or rewritten between them');
	$restored->store_sound_ok('... and a sound store');
}

done_testing();
