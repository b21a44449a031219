# Standbys serve the primary's rows, outlive crashes, and take over.
use strict;
use warnings;

use Bank;
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $primary = launch_primary('primary', conf => 'acikv.persist_interval = 200ms');

# Before there is a store.
my $standby = standby_of($primary, 'standby');

sub follows_ok
{
	my ($script, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$primary->sql($script);
	catch_up($primary, $standby);
	return is($standby->digest('t'), $primary->digest('t'), "a standby follows $name");
}

my $large = "(SELECT string_agg(md5(k || '.' || g), '') FROM generate_series(1, 400) g)";

follows_ok(@$_)
  for (
	[
		q{CREATE TABLE t (k int PRIMARY KEY, n int, v text) USING acikv;
		INSERT INTO t SELECT g, 0, md5(g::text) FROM generate_series(1, 3000) g}, 'a new store'
	],
	[ 'UPDATE t SET n = k WHERE k % 2 = 0; DELETE FROM t WHERE k % 7 = 0', 'updates and deletes' ],
	[ 'UPDATE t SET k = -k WHERE k % 5 = 0',                               'moved rows' ],
	[ "UPDATE t SET v = $large WHERE k % 100 = 1; UPDATE t SET n = 1",     'large values' ],
	[
		q{BEGIN; UPDATE t SET n = 2; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s;
		UPDATE t SET n = n + 1 WHERE k < 9; COMMIT}, 'savepoints'
	],
	[ 'VACUUM FULL t',                  'VACUUM FULL' ],
	[ 'ALTER TABLE t ALTER n TYPE int8', 'a rewrite' ],
	[ "BEGIN; TRUNCATE t; COPY t FROM STDIN (FREEZE);\n1\t1\ta\n2\t2\tb\n\\.\nCOMMIT", 'COPY FREEZE' ],
	[ "BEGIN; UPDATE t SET n = 7; PREPARE TRANSACTION 'p'", 'a prepared transaction' ]);
$primary->sql('CHECKPOINT');
catch_up($primary, $standby);
$standby->sql('CHECKPOINT');
$standby->crash;
follows_ok("COMMIT PREPARED 'p'", '... that commits after a crash of the standby');

my $reader = $standby->session('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
follows_ok('UPDATE t SET n = 8; CHECKPOINT', 'an update under an old snapshot');
$standby->set('max_standby_streaming_delay', '0');
is($reader->query('SELECT sum(n) FROM t'), 14, '... which is repeatable');
$primary->sql('DELETE FROM t; SELECT acikv_persist(); VACUUM t');
catch_up($primary, $standby);
like(slurp_file($standby->logfile), qr/conflict with recovery/,
	'VACUUM ends a snapshot that needs the entries');
$reader->{run}->kill_kill;
$standby->set('max_standby_streaming_delay', '1min');

my $bank = Bank->new($primary);
$bank->start(mixed_percent => 5);
my $cascaded = standby_of($standby, 'cascaded');
for my $round (1 .. 2)
{
	$primary->sql('CHECKPOINT');
	catch_up($primary, $standby);
	$standby->sql('CHECKPOINT') if $round == 2;
	$standby->crash;
	$bank->on($standby)->whole_ok("a busy standby after crash $round");
}
catch_up($primary, $cascaded);
$bank->on($cascaded)->whole_ok('a cascading standby');
$cascaded->stop;

$primary->stop;
my $acknowledged = $bank->finish;
$standby->promote;
cmp_ok($bank->on($standby)->transfers, '>=', $acknowledged, 'a switchover loses nothing');
$bank->on($standby)->consistent_ok('promoted');

# The old primary goes its own way, and is brought back.
$primary->start;
$primary->sql('CALL transfer(0, 1, 101, false); INSERT INTO t VALUES (-1)');
$primary->stop;
$standby->sql('CALL transfer(1, 2, 102, false); INSERT INTO t VALUES (-2); CHECKPOINT');
my $configuration = slurp_file($primary->data_dir . '/postgresql.conf');
system_or_bail('pg_rewind', '--no-sync', '--target-pgdata=' . $primary->data_dir,
	'--source-server=' . $standby->connstr('postgres'));
($primary, $standby) = ($standby, $primary);
$standby->append_conf('postgresql.conf', $configuration);
$standby->enable_streaming($primary);
$standby->start;
follows_ok('INSERT INTO t VALUES (-3)', 'its old standby after pg_rewind');
$bank->on($standby)->consistent_ok('rewound');

$standby->stop;
require_standby($primary);
$primary->sql('INSERT INTO t VALUES (-4)');
my @waiters = map { $primary->session } 1 .. 2;
$primary->block_on('SyncRep', $waiters[0], 'SELECT acikv_persist()');
$primary->block_on('SyncRep', $waiters[1], 'SET acikv.commit_mode = "group"; INSERT INTO t VALUES (-5)');
$standby->start;
$_->quit for @waiters;
$primary->stop('immediate');
$standby->promote;
$standby->sql_is('SELECT sum(k) FROM t', -14, 'persists and group commits wait for a synchronous standby');
$standby->store_sound_ok('the store is sound after all this');

done_testing();
