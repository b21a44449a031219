# A store that is missing, stale, too new, foreign or damaged is refused, and is left as it is.
use strict;
use warnings;

use AcikvNode;
use Copies;
use File::Compare;
use File::Path qw(rmtree);
use Test::More;

my $stranger = AcikvNode->launch('stranger');
create_tables($stranger);
$stranger->stop;

my $node = AcikvNode->launch('main');
create_tables($node);
my $store = $node->store_directory;
my $saved = $node->backup_dir;

$node->stop;
copy_directory($store, "$saved/stale");
$node->backup_fs_cold('old_cluster');
$node->start;
$node->sql('DELETE FROM t WHERE k > 500; SELECT acikv_persist(); VACUUM t');
my $rows = $node->digest('t');
$node->stop;
copy_directory($store, "$saved/right");

sub refused_store_ok
{
	my ($node, $pattern, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $file = $node->store_directory . '/store';
	my $present = -s $file;

	copy_directory($node->store_directory, "$saved/refused") if $present;
	$node->start;
	refused_ok($node, $pattern, $name);
	$node->stop;
	is(compare($file, "$saved/refused/store"), 0, "$name: the file is not written") if $present;
	return;
}

copy_directory("$saved/stale", $store);
refused_store_ok($node, refusal('55000', qr/stale/), 'stale');

copy_directory($stranger->store_directory, $store);
refused_store_ok($node, refusal('55000', qr/another cluster/), 'from another cluster');

rmtree($store);
refused_store_ok($node, refusal('55000', qr/missing/), 'missing');

copy_directory("$saved/right", $store);
truncate("$store/store", 0) or die "could not truncate: $!";
refused_store_ok($node, refusal('XX001', qr/empty/), 'empty');

copy_directory("$saved/right", $store);
flip_bytes("$store/store", 40, 8192 + 40);
refused_store_ok($node, refusal('XX001', qr/superblock/), 'damaged superblocks');

copy_directory("$saved/right", $store);
truncate("$store/store", 3 * 8192) or die "could not truncate: $!";
refused_store_ok($node, refusal('XX001', qr/damaged/), 'cut short');

for my $copy (0, 1)
{
	copy_directory("$saved/right", $store);
	flip_bytes("$store/store", $copy * 8192 + 40);
	$node->start;
	is($node->digest('t'), $rows, "damage to superblock $copy alone loses nothing");
	$node->stop;
}

copy_directory("$saved/right", $store);
$node->start;
is($node->digest('t'), $rows, 'the right store works when it is put back');
$node->indexes_agree_ok('t', ['k > 0'], '... with its index');

# The same without a clean shutdown to record where the store stood.
copy_directory($store, "$saved/stale");
$node->sql('DELETE FROM t WHERE k > 400; SELECT acikv_persist(); VACUUM t');
$node->stop('immediate');
copy_directory($store, "$saved/right");
copy_directory("$saved/stale", $store);
refused_store_ok($node, refusal('55000', qr/stale/), 'one persist behind after a crash');
$node->start;
way_out_ok($node, 'stale');
$node->stop;

my $old = AcikvNode->new('old');
$old->init_from_backup($node, 'old_cluster');
copy_directory("$saved/right", $old->store_directory);
refused_store_ok($old, refusal('55000', qr/newer/), 'newer than the cluster');

done_testing();
