# Crashes under concurrent load, with the timer, VACUUM and a small cache at work.
use strict;
use warnings;

use AcikvNode;
use Bank;
use Test::More;

my $node = AcikvNode->launch(
	'main',
	conf => q{
	acikv.cache_size = 4MB
	acikv.persist_interval = 100ms
	restart_after_crash = on});
my $bank = Bank->new($node);

sub kill_backend
{
	my ($which) = @_;
	my $offset = -s $node->logfile;

	kill 'KILL', $node->sql("SELECT min(pid) FROM pg_stat_activity WHERE $which");
	$node->wait_for_log(qr/ready to accept connections/, $offset);
	return;
}

for my $round (
	[ 'immediate stop',                 0,  sub { $node->crash_with_wal_ahead } ],
	[ 'immediate stop, mixed commits',  30, sub { $node->crash } ],
	[ 'killed backend',                 5,  sub { kill_backend("application_name = 'pgbench'") } ],
	[ 'killed worker',                  0,  sub { kill_backend("backend_type = 'acikv persister'") } ])
{
	my ($name, $mixed_percent, $crash) = @$round;

	$bank->start(mixed_percent => $mixed_percent);
	my $promised = $bank->transfers;
	$node->sql('SELECT acikv_persist()');
	$bank->wait_for_transfers(200);
	$node->sql('VACUUM (INDEX_CLEANUP ON) account, queue; REINDEX INDEX CONCURRENTLY queue_pkey');
	$bank->wait_for_transfers(50);
	$crash->();
	$bank->finish;

	cmp_ok($bank->transfers, '>=', $promised, "$name: what was persisted is there");
	$bank->consistent_ok($name);
}
$node->store_sound_ok('the store is sound');

done_testing();
