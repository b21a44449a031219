# pgBackRest backs up a busy server in each of its ways, and each backup restores.
use strict;
use warnings;

use AcikvNode;
use Bank;
use File::Path qw(rmtree);
use JSON::PP;
use PostgreSQL::Test::Utils;
use Tellers;
use Test::More;

delete @ENV{ grep { /^PGBACKREST_/ } keys %ENV };

my $home = PostgreSQL::Test::Utils::tempdir();
my @pgbackrest = ('pgbackrest', "--config=$home/conf", '--stanza=bank');
my ($primary, $standby, $restored) = map { AcikvNode->new($_) } qw(primary standby restored);

sub location
{
	my ($prefix, $node) = @_;
	my %options = (path => $node->data_dir, port => $node->port, 'socket-path' => $node->host);

	return map { "--$prefix-$_=$options{$_}" } sort keys %options;
}

append_to_file(
	"$home/conf", <<"END");
[global]
repo1-path=$home/repository
repo1-retention-full=9
lock-path=$home/locks
spool-path=$home/spool
log-level-file=off
log-level-console=detail
compress-type=lz4
start-fast=y
END

# The timer is short, so that the store changes while it is being copied.
$primary->init(
	allows_streaming => 1,
	conf             => qq{
	archive_mode = on
	archive_command = '@pgbackrest --log-level-console=warn --pg1-path=@{[ $primary->data_dir ]} archive-push %p'
	max_wal_size = 1GB
	acikv.cache_size = 4MB
	acikv.persist_interval = 50ms});
$primary->start;
system_or_bail(@pgbackrest, location(pg1 => $primary), 'stanza-create');
$primary->sql(
	q{
	CREATE EXTENSION acikv;
	CREATE EXTENSION amcheck;
	CREATE TABLE ballast USING acikv AS
		SELECT g, repeat(md5(g::text), 10) FROM generate_series(1, 100000) g});
Bank->new($primary);

my $tellers = Tellers->new($primary);
my $ballast = $primary->digest('ballast');

# Returns pgBackRest's account of the backup, with a tally of what it must hold.
sub back_up
{
	my (@options) = @_;

	$tellers->work(300);
	my $tally = $tellers->acknowledged;
	my $epoch = $primary->statistic('durable_epoch');

	$tellers->work_during(@pgbackrest, location(pg1 => $primary), @options, 'backup')
	  or die 'the backup failed';
	cmp_ok($primary->statistic('durable_epoch'), '>', $epoch + 2, "@options[0 .. 0]: persists go on");

	my ($info) = run_command([ @pgbackrest, qw(--log-level-console=off --output=json info) ]);
	return { %{ decode_json($info)->[0]{backup}[-1] }, tally => $tally };
}

sub restore
{
	my ($node, @options) = @_;

	rmtree($node->data_dir) unless grep { $_ eq '--delta' } @options;
	$tellers->work_during(@pgbackrest, '--pg1-path=' . $node->data_dir,
		'--archive-mode=off', @options, 'restore')
	  or die 'the restore failed';
	$node->append_conf('postgresql.conf', 'port = ' . $node->port);
	$node->start;
	return;
}

sub promoted_ok
{
	my ($name, @tallies) = @_;

	$restored->wait_until('SELECT NOT pg_is_in_recovery()');
	Tellers::books_ok($restored, $name, @tallies);
	is($restored->digest('ballast'), $ballast, "$name: so is a table that never changed");

	my $own = Tellers->new($restored);
	$own->work(100);
	$own->stop;
	$restored->sql('SELECT acikv_persist()');
	$restored->crash;
	Tellers::books_ok($restored, "$name, written and crashed", $own->acknowledged);
	$restored->stop;
	return;
}

# Replays no more WAL than the backup needs.
sub restores_ok
{
	my ($name, $backup, @options) = @_;

	restore($restored, "--set=$backup->{label}", qw(--type=immediate --target-action=promote), @options);
	promoted_ok($name, $backup->{tally});
	return;
}

sub archive_all
{
	$tellers->work_during(@pgbackrest, location(pg1 => $primary), 'check') or die 'the archive is stuck';
	return;
}

my $full = back_up('--type=full');
restores_ok('a full backup', $full);

my $incremental = back_up('--type=incr');
is($incremental->{prior}, $full->{label}, 'an incremental backup builds on it');
restores_ok('an incremental backup', $incremental);

# Each goes over a cluster that has gone its own way since.
restores_ok('a delta restore to a later backup', back_up('--type=diff'), '--delta');
restores_ok('a delta restore to an earlier backup', $full, '--delta');

restore($standby, '--type=standby',
	'--recovery-option=primary_conninfo=host=' . $primary->host . ' port=' . $primary->port);
my $offset = -s $PostgreSQL::Test::Utils::test_logfile;
my $from_standby = back_up('--backup-standby', '--type=full', location(pg2 => $standby));
like(
	slurp_file($PostgreSQL::Test::Utils::test_logfile, $offset),
	qr/backup file \Q@{[ $standby->data_dir ]}\E/,
	'a backup reads the standby');
restores_ok('a backup from a standby', $from_standby);

# The load stops at the target, so that the rows there are known.
$tellers->stop;
my @tables = qw(teller account journal queue receipt);
my @at_target = map { $primary->digest($_) } @tables;
my $time = $primary->sql('SELECT now()');
$tellers = Tellers->new($primary);
$tellers->work(300);
$primary->sql('DELETE FROM ballast');
archive_all();
restore($restored, "--set=$incremental->{label}", '--type=time', "--target=$time", '--target-action=promote');
$restored->wait_until('SELECT NOT pg_is_in_recovery()');
is_deeply([ map { $restored->digest($_) } @tables ], \@at_target, 'recovery to a time gives the rows then');
promoted_ok('recovery to a time');

$tellers->stop;
archive_all();
$ballast = $primary->digest('ballast');
restore($restored);
promoted_ok('recovery to the end of the archive', $tellers->acknowledged);

$primary->wait_for_catchup($standby);
Tellers::books_ok($standby, 'the restored standby', $tellers->acknowledged);
Tellers::books_ok($primary, 'the primary');

done_testing();
