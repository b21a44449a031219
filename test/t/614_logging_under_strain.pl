# Logging while a standby, the worker or the disk is missing: what waits, and what must not.
use strict;
use warnings;

use Bank;
use Connection;
use Copies;
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;
use Time::HiRes qw(usleep);

my $primary = launch_primary('primary');
my $bank = Bank->new($primary);

sub blocked
{
	my ($event, $script) = @_;
	my $session = Connection->new($primary);

	$session->start($script);
	$primary->wait_until("SELECT wait_event = '$event' FROM pg_stat_activity WHERE pid = " . $session->pid);
	return $session;
}

# The standby that this commit waits for is yet to be made, and that turns logging on.
require_standby($primary);
my $waived = blocked('SyncRep', 'SET acikv.mixed_commit = weak; CALL transfer(0, 1, 101, true)');
my $backup = Connection->new($primary);
$backup->start("SELECT pg_backup_start('first', true)");
ok($backup->poll($PostgreSQL::Test::Utils::timeout_default / 6),
	'logging starts beside a commit that waits for a standby') or die 'no use going on';
$backup->query('SELECT pg_backup_stop()');

my $mixed = blocked('SyncRep', 'CALL transfer(1, 2, 102, true)');
$primary->sql('CALL transfer(2, 3, 103, false); CHECKPOINT');
my $standby = standby_of($primary, 'standby');
is($_->finish->{tag}, 'CALL', 'a mixed commit waits until there is a standby') for $waived, $mixed;
$standby->sql_is('SELECT count(*) FROM journal', 3, '... whose backup has it');
$primary->set('synchronous_standby_names', '');

# Each backup ends while a later one goes on.
$bank->start(mixed_percent => 5);
my @copies;
for my $number (1 .. 3)
{
	my $source = $number == 2 ? $standby : $primary;
	my $copy = { name => "overlap$number", source => $source, session => Connection->new($source) };

	$copy->{session}->query("SELECT pg_backup_start('$copy->{name}', true)");
	$copy->{head} = substr slurp_file($source->store_directory . '/store'), 0, 2 * 8192;
	push @copies, $copy;
	$primary->sql("DROP TABLE IF EXISTS ballast;
		CREATE TABLE ballast USING acikv AS SELECT repeat('x', 1000) FROM generate_series(1, 5000 / $number);
		CHECKPOINT");
}
for my $copy (@copies)
{
	my $source = $copy->{source};
	my $path = $source->backup_dir . "/$copy->{name}";

	$primary->sql('DROP TABLE IF EXISTS ballast; CHECKPOINT; CHECKPOINT');
	catch_up($primary, $standby);
	$source->backup_fs_cold($copy->{name});
	open my $store, '+<:raw', "$path/acikv/store" or die "could not open the copy: $!";
	print $store $copy->{head};
	close $store;
	system_or_bail('cp', $source->data_dir . '/global/pg_control', "$path/global");
	append_to_file("$path/backup_label", $copy->{session}->query('SELECT labelfile FROM pg_backup_stop()'));
	copy_directory($source->data_dir . '/pg_wal', "$path/pg_wal");
}

# Commits go on while the worker is away, and so do checkpoints.
my $worker = $primary->worker_pid;
$primary->sql("SELECT pg_terminate_backend($worker, 60000); CHECKPOINT");
$bank->wait_for_transfers(20);
my $transfers = $bank->transfers;
$primary->crash_with_wal_ahead;
$bank->finish;
cmp_ok($bank->transfers, '>=', $transfers, 'a terminated worker costs no commit');
$bank->consistent_ok('after a terminated worker');
catch_up($primary, $standby);
is($bank->on($standby)->transfers, $bank->transfers, '... on the standby either');
$standby->stop;

for my $copy (@copies)
{
	my $node = restore($copy->{source}, ($copy->{name}) x 2);

	$bank->on($node)->consistent_ok($copy->{name});
	$node->stop;
}

# WAL segments are 1 MB, so only the store is beyond this limit.
$primary->sql(
	q{
	CREATE TABLE t USING acikv AS SELECT 0 AS n, repeat('x', 1000) AS v FROM generate_series(1, 3000);
	CHECKPOINT});
$worker = $primary->worker_pid;
system_or_bail('prlimit', "--pid=$worker", '--fsize=1048576:');
my $offset = -s $primary->logfile;
my $checkpoint = Connection->new($primary);
$primary->sql("UPDATE t SET n = 1, v = repeat('y', 1000)");
$checkpoint->start('CHECKPOINT');
ok($primary->wait_for_log(qr/checkpoints are waiting for an acikv persist/, $offset),
	'a checkpoint waits for a persist that fails, and the log says so');
system_or_bail('prlimit', "--pid=$worker", '--fsize=unlimited:');
is($checkpoint->finish->{tag}, 'CHECKPOINT', '... until it succeeds');

system_or_bail('prlimit', "--pid=$worker", '--fsize=1048576:');
$primary->sql("UPDATE t SET n = 2, v = repeat('z', 1000); SELECT pg_logical_emit_message(true, 'flush', '')");
$primary->stop;
$primary->start;
$primary->sql_is('SELECT sum(n) FROM t', 6000, 'a shutdown that cannot persist leaves the rows to recovery');
$primary->store_sound_ok('the store is sound');

$primary->append_conf('postgresql.conf', "max_worker_processes = 0\nmax_wal_senders = 310");
$primary->restart;
$primary->command_fails_like(
	[ 'pg_basebackup', '--checkpoint=fast', '-D', $primary->backup_dir . '/none' ],
	qr/would lack the rows.*canceling/s,
	'without a worker a base backup fails');

my $retrier = Connection->new($primary, replication => 'true');
ok(!eval { $retrier->start($_), $retrier->finish for 'SHOW nothing', "BASE_BACKUP (TARGET 'blackhole', CHECKPOINT 'fast')"; 1 },
	'... also as the next command after an error');

# A timer watches such a walsender, and in some of these it goes off during the exit.
for my $number (0 .. 299)
{
	my $walsender = Connection->new($primary, replication => 'true');

	usleep($number * 10_000 / 300);
}
$primary->sql_is('SELECT sum(n) FROM t', 6000, 'a walsender that may not back up leaves without a crash');

done_testing();
