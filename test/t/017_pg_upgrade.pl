# pg_upgrade moves the tables and not the store, so the tables are refused until refilled.
use strict;
use warnings;

use AcikvNode;
use Copies;
use PostgreSQL::Test::Utils;
use Test::More;

my $old = AcikvNode->launch('old');
create_tables($old);
my $rows = $old->digest('t');
$old->stop;

my $new = AcikvNode->new('new');
$new->init;

my $bindir = $old->config_data('--bindir');
chdir $new->basedir or die "could not change directory: $!";
command_ok(
	[
		'pg_upgrade',                  '--no-sync',
		"--old-bindir=$bindir",        "--new-bindir=$bindir",
		'--old-datadir=' . $old->data_dir, '--new-datadir=' . $new->data_dir,
		'--old-port=' . $old->port,    '--new-port=' . $new->port,
		'--socketdir=' . $new->host
	],
	'pg_upgrade runs');

$new->start;
refused_ok($new, refusal('55000', qr/pg_upgrade/), 'upgraded');
way_out_ok($new, 'upgraded');

$old->start;
is($old->digest('t'), $rows, 'the old cluster still has the rows');

done_testing();
