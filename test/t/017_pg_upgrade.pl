# pg_upgrade would move acikv tables without their rows, so it is refused until they are converted.
use strict;
use warnings;

use AcikvNode;
use Copies;
use PostgreSQL::Test::Utils;
use Test::More;

my $old = AcikvNode->launch('old');
create_tables($old);
my $rows = $old->digest('t');
my $bindir = $old->config_data('--bindir');

# Returns the new cluster, and whether pg_upgrade succeeded.
sub upgrade
{
	my ($name) = @_;
	my $new = AcikvNode->new($name);

	$new->init;
	$old->stop;
	chdir $new->basedir or die "could not change directory: $!";
	return $new,
	  run_log(
		[
			'pg_upgrade', '--no-sync', "--old-bindir=$bindir", "--new-bindir=$bindir",
			'--old-datadir=' . $old->data_dir, '--new-datadir=' . $new->data_dir,
			'--old-port=' . $old->port,        '--new-port=' . $new->port,
			'--socketdir=' . $new->host
		]);
}

my ($new, $succeeded) = upgrade('refused');
ok(!$succeeded, 'pg_upgrade fails while there are acikv tables');
like(
	join('', map { slurp_file($_) } glob $new->data_dir . '/pg_upgrade_output.d/*/log/*dump*.log'),
	qr/ERROR:  pg_upgrade cannot carry acikv tables.*HINT: .*SET ACCESS METHOD heap/s,
	'... with the cause and the way out');

$old->start;
is($old->digest('t'), $rows, 'the old cluster still has the rows');
$old->sql('ALTER TABLE t SET ACCESS METHOD heap; DROP TABLE doomed');

($new, $succeeded) = upgrade('upgraded');
ok($succeeded, 'it succeeds once they are heap tables');
$new->start;
$new->sql('ALTER TABLE t SET ACCESS METHOD acikv');
$new->crash;
is($new->digest('t'), $rows, 'they can be converted back');

done_testing();
