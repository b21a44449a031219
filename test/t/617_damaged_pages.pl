# A damaged page costs only its own rows, also in recovery, on a standby and in a backup.
use strict;
use warnings;

use Copies;
use List::Util qw(sum0);
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $primary = launch_primary('primary', conf => 'acikv.wal = on');
create_tables($primary);
$primary->sql(
	q{
	CREATE TABLE leaves (k int PRIMARY KEY, v text, n int) USING acikv;
	INSERT INTO leaves SELECT g, 'row-' || g || '-' || repeat('x', 100), 0 FROM generate_series(1, 1000) g;
	CHECKPOINT});

my $damaged = refusal('XX001', qr/page \d+/);
my $lost    = qr/WARNING:  committed acikv rows are lost with (\d+) damaged page/;
my $skip    = 'SET acikv.skip_damaged_pages = on; SET client_min_messages = error;';

# Rows 500 and 1000 are on damaged pages, and every row has had this many updates.
sub only_two_pages_lost_ok
{
	my ($node, $updates, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$node->sql_is("SELECT count(*) FROM t WHERE v = '$updates'", 1000, "$name: other tables are up to date");
	$node->sql_is("$skip SELECT count(*) BETWEEN 880 AND 998, min(n), max(n) FROM leaves WHERE k <= 1000",
		"t|$updates|$updates", "$name: so are the table's other pages");
	$node->messages_like("SELECT * FROM leaves WHERE k = $_", $damaged, "$name: row $_ is an error")
	  for 500, 1000, 1000 + $updates;
	return;
}

sub update_all
{
	my ($updates) = @_;

	$primary->sql(
		"UPDATE leaves SET n = $updates; INSERT INTO leaves VALUES (1000 + $updates, 'new', $updates);
		UPDATE t SET v = '$updates'");
	return;
}

sub damage_two_pages
{
	my ($directory) = @_;
	return map { damage($directory, "row-$_-") } 500, 1000;
}

my $standby = standby_of($primary, 'standby');
catch_up($primary, $standby);
$standby->stop;
my @repairs = damage_two_pages($standby->data_dir);
$standby->start;
update_all(1);
catch_up($primary, $standby);
is(sum0(slurp_file($standby->logfile) =~ /$lost/g), 2, 'a standby warns of each page once');
only_two_pages_lost_ok($standby, 1, 'standby');

$standby->promote;
$standby->stop;
$_->() for @repairs;
$standby->start;
only_two_pages_lost_ok($standby, 1, 'with the outdated bytes back');
$standby->sql('TRUNCATE leaves; SELECT acikv_persist()');
$standby->store_sound_ok('emptying the table mends the store');
$standby->stop;

# The cache hides the damage from the primary.
$primary->sql('CHECKPOINT');
damage_two_pages($primary->data_dir);
$primary->backup('rotten');

my $node = restore($primary, 'strict', 'rotten');
like(slurp_file($node->logfile), qr/copy with 2 damaged pages\n.*HINT: .*skip_damaged_pages/,
	'a restore names the damage and the way on');
refused_ok($node, refusal('55000', qr/is a copy/), 'restore');
$node->stop;

$node = restore($primary, 'lenient', 'rotten', conf => 'acikv.skip_damaged_pages = on');
$node->set('acikv.skip_damaged_pages', 'off');
only_two_pages_lost_ok($node, 1, 'restore that accepts damage');
$node->stop;

update_all(2);
$primary->crash_with_wal_ahead;
like(slurp_file($primary->logfile), $lost, 'crash recovery warns');
only_two_pages_lost_ok($primary, 2, 'crash recovery');

# The writes of a prepared transaction, and of a mixed commit, wait in pages of their own.
$node = AcikvNode->launch('sealed', conf => 'max_prepared_transactions = 2');
$node->sql(
	q{
	CREATE TABLE t USING acikv AS SELECT 'old' AS v;
	BEGIN; INSERT INTO t SELECT 'row-' || g || '-' FROM generate_series(1, 1000) g; PREPARE TRANSACTION 'hit';
	BEGIN; INSERT INTO t VALUES ('spared'); PREPARE TRANSACTION 'spared'});
$node->stop;
damage($node->data_dir, 'row-500-');
$node->start;
$node->messages_like('TABLE t', $damaged, 'damage to such a page refuses the store');
$node->set('acikv.skip_damaged_pages', 'on');
$node->restart;
like(slurp_file($node->logfile), qr/WARNING:  acikv writes of 1 transaction are lost/, 'skipping it gives a warning');
$node->set('acikv.skip_damaged_pages', 'off');
$node->restart;
$node->sql_is("ROLLBACK PREPARED 'hit'; COMMIT PREPARED 'spared'; TABLE t", "old\nspared", '... and keeps all else');
$node->store_sound_ok('... in a sound store');

done_testing();
