# Backups of a busy server restore to a consistent state, with no setting.
use strict;
use warnings;

use Bank;
use Copies;
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $primary = launch_primary('primary', conf => 'acikv.cache_size = 4MB');
my $bank = Bank->new($primary);
my $store = $primary->store_directory . '/store';

sub restores_ok
{
	my ($name, $at_least) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $node = restore($primary, $name, $name);

	cmp_ok($bank->on($node)->transfers, '>=', $at_least, "$name: has all from before its end");
	$bank->on($node)->consistent_ok($name);
	$node->sql('CALL transfer(0, 1, 101, false); SELECT acikv_persist()');
	$node->crash;
	$bank->on($node)->consistent_ok("$name, written and crashed");
	$node->store_sound_ok("$name: the store is sound");
	$node->stop;
	return;
}

sub churn
{
	for (1 .. 3)
	{
		$bank->wait_for_transfers(50);
		$primary->sql('SELECT acikv_persist()');
	}
	return;
}

is($primary->statistic('logging'), 'f', 'nothing is logged before the first backup');
$bank->start(mixed_percent => 5);
my $transfers = $bank->transfers;
$primary->backup('pg_basebackup');
restores_ok('pg_basebackup', $transfers);

# A copier may read a file in any order and at any pace, so each third comes from another epoch.
for my $order ([ 0, 1, 2 ], [ 2, 1, 0 ])
{
	my $name = 'thirds' . join '', @$order;
	my $copy = $primary->backup_dir . "/$name";
	my $session = $primary->session("SELECT pg_backup_start('$name', true)");
	my $third = int((-s $store) / 3 / 4096) * 4096;
	my @parts;

	PostgreSQL::Test::RecursiveCopy::copypath($primary->data_dir, $copy,
		filterfn => sub { $_[0] !~ m{^(postmaster\.pid|pg_wal/.)} });
	for my $part (@$order)
	{
		churn();
		$parts[$part] = substr slurp_file($store), $part * $third, $part == 2 ? 1 << 30 : $third;
	}
	unlink "$copy/acikv/store";
	append_to_file("$copy/acikv/store", join '', @parts);
	$transfers = $bank->transfers;
	append_to_file("$copy/backup_label", $session->query('SELECT labelfile FROM pg_backup_stop()'));
	$session->quit;
	copy_directory($primary->data_dir . '/pg_wal', "$copy/pg_wal");
	restores_ok($name, $transfers);
}

$primary->enable_archiving;
$primary->stop;
$bank->finish;
$primary->backup_fs_cold('cold');
$primary->start;
$primary->sql(
	q{
	CALL transfer(0, 1, 101, false);
	CREATE TABLE later USING acikv AS SELECT g, md5(g::text) FROM generate_series(1, 5000) g;
	DELETE FROM later WHERE g % 2 = 0;
	SELECT pg_create_restore_point('target')});
my @at_target = map { $primary->digest($_) } qw(account later);
$primary->sql('TRUNCATE later; CALL transfer(1, 2, 102, false); SELECT acikv_persist()');
my $segment = $primary->sql('SELECT pg_walfile_name(pg_switch_wal())');
$primary->wait_until("SELECT last_archived_wal >= '$segment' FROM pg_stat_archiver");

my $node = restore(
	$primary, 'target', 'cold',
	has_restoring => 1,
	standby       => 0,
	conf          => "recovery_target_name = 'target'\nrecovery_target_action = promote");
is_deeply([ map { $node->digest($_) } qw(account later) ],
	\@at_target, 'point-in-time recovery gives the rows at the target');
$bank->on($node)->consistent_ok('at the target');
$node->stop;

$primary->stop;
rename $store, "$store.away" or die "could not move the store: $!";
$primary->start;
$primary->messages_like(
	"SELECT pg_backup_start('none', true)",
	refusal('55000', qr/would lack the rows/),
	'a backup without the store fails when it is taken');
$primary->command_fails_like(
	[ 'pg_basebackup', '--max-rate=1M', '--checkpoint=fast', '-D', $primary->backup_dir . '/none' ],
	qr/would lack the rows/,
	'... and so does pg_basebackup');

done_testing();
