# Patroni restarts a lone primary, switches over, fails over and rewinds, all under load.
use strict;
use warnings;

use Bank;
use PatroniNode;
use Tellers;
use Test::More;

my $SWITCHOVERS = 20;

my ($leader, $replica) = map { PatroniNode->new($_) } qw(first second);

sub await_leader
{
	$leader->wait_until('SELECT NOT pg_is_in_recovery()');
	return;
}

sub busy_tellers
{
	my $tellers = Tellers->new($leader, @_);

	$tellers->work(200);
	return $tellers;
}

sub await_replica
{
	my $end = $leader->sql("SELECT pg_logical_emit_message(true, 'flush', '')");

	$replica->wait_until(
		"SELECT pg_last_wal_replay_lsn() > '$end' FROM pg_stat_wal_receiver WHERE status = 'streaming'");
	return;
}

sub both_ok
{
	my ($name, @tallies) = @_;

	Tellers::books_ok($leader, $name, @tallies);
	await_replica();
	Tellers::books_ok($replica, "$name, on the replica", Tellers::tally_of($leader));
	is($replica->digest('account'), $leader->digest('account'), "$name: the replica has the same rows");
	return;
}

sub switch_over_ok
{
	my ($name) = @_;
	my $tellers = busy_tellers(pause => 0);

	$tellers->work_during(
		$leader->patronictl('switchover', '--leader', $leader->name, '--candidate', $replica->name))
	  or die 'patronictl failed';
	($leader, $replica) = ($replica, $leader);
	$tellers->work_until('the promotion', sub { $leader->holds('SELECT NOT pg_is_in_recovery()') });
	$tellers->stop;
	both_ok($name, $tellers->acknowledged);
	return;
}

# ---- A lone primary, whose rows are in no WAL ----

$leader->start_patroni;
$leader->wait_for('the bootstrap', sub { $leader->patroni_log =~ /I am \(first\), the leader/ });
$leader->sql('CREATE EXTENSION acikv; CREATE EXTENSION amcheck');
Bank->new($leader);

sub alone
{
	$leader->set('acikv.wal', $_) for qw(off auto);
	$leader->wait_until('SELECT NOT logging FROM pg_stat_acikv');
	return busy_tellers(mixed_percent => 0);
}

sub timeline { return $leader->sql('SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)'); }

my $tellers = alone();
my $started = $leader->sql('SELECT pg_postmaster_start_time()');
$tellers->work_during($leader->patronictl('restart', $leader->name)) or die 'patronictl failed';
$tellers->stop;
$leader->wait_until("SELECT pg_postmaster_start_time() > '$started' AND NOT pg_is_in_recovery()");
Tellers::books_ok($leader, 'patronictl restart', $tellers->acknowledged);

$tellers = alone();
$leader->stop_patroni('TERM');
$tellers->stop;
$leader->start_patroni;
await_leader();
is(hex timeline(), 2, 'a restart of Patroni starts the primary as a standby, and promotes it');
Tellers::books_ok($leader, 'a restart of Patroni', $tellers->acknowledged);

$tellers = alone();
my $persisted = $tellers->acknowledged;
$leader->sql('SELECT acikv_persist()');
$tellers->work(200);
$leader->kill_server;
$tellers->stop;
await_leader();
is(hex timeline(), 3, 'so does a crash of the server');
Tellers::books_ok($leader, 'a crash under Patroni', $persisted);

# ---- Two nodes ----

$tellers = busy_tellers();
$replica->start_patroni;
$tellers->work_until('the clone', sub { $replica->patroni_log =~ /a secondary, and following a leader/ });
$tellers->stop;
both_ok('a clone', $tellers->acknowledged);

switch_over_ok("switchover $_") for 1 .. $SWITCHOVERS;

# The leader persists commits that the replica never gets, and dies with its Patroni.
$tellers = busy_tellers();
my $replicated = $tellers->acknowledged;
await_replica();
my $walsender = $leader->sql('SELECT pid FROM pg_stat_replication');
$leader->stop_patroni('KILL');
kill 'STOP', $walsender;
$tellers->work(500);
$leader->sql('SELECT acikv_persist()');
$leader->kill_server;
$tellers->stop;
($leader, $replica) = ($replica, $leader);
await_leader();
isnt(Tellers::losses($leader, $tellers->acknowledged), '', 'a failover leaves the old leader ahead');
Tellers::books_ok($leader, 'a failover', $replicated);

$tellers = busy_tellers();
my $offset = length $replica->patroni_log;
$replica->start_patroni;
$tellers->work_until('the old leader',
	sub { substr($replica->patroni_log, $offset) =~ /a secondary, and following a leader/ });
$tellers->stop;
like(substr($replica->patroni_log, $offset), qr/pg_rewind exit code=0/, 'Patroni rewinds the old leader');
both_ok('a rewind', $tellers->acknowledged);
switch_over_ok('a switchover back to it');

done_testing();
