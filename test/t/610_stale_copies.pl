# A copy that the WAL leads on from is used.  Any other is refused, at once and without harm to it.
use strict;
use warnings;

use Copies;
use PostgreSQL::Test::Utils;
use Roadblock;
use Standbys;
use Test::More;

my $primary = launch_primary('primary');
create_tables($primary);
my $rows = $primary->digest('t');
my $stale = refusal('55000', qr/is stale: recovery has passed/);

# A persist opens the sentinel between making its image durable and marking that in the WAL.
sub crash_before_mark
{
	my ($script) = @_;
	my ($sentinel) = glob $primary->data_dir . '/pgsql_tmp_acikv_*';
	my $session = $primary->session;
	my $roadblock = Roadblock->new($primary, $sentinel);

	$session->query_until(qr/sent/, "\\echo sent\n$script;\n");
	$roadblock->await;
	$primary->stop('immediate');
	$session->{run}->kill_kill;
	$roadblock->lift;
	$primary->start;
	return;
}

$primary->set('acikv.wal', 'off');
for my $case ([ unlogged => 'SELECT acikv_persist()' ],
	[ logged => 'ALTER SYSTEM SET acikv.wal = on; SELECT pg_reload_conf()' ])
{
	my ($kind, $persist) = @$case;

	$primary->sql('INSERT INTO doomed VALUES (2); SELECT acikv_persist()');
	$primary->backup_fs_cold($kind);
	crash_before_mark("DELETE FROM doomed; $persist");
	$primary->sql_is('TABLE doomed', '', "$kind: an image is durable before its mark");

	my $copy = AcikvNode->new($kind);
	$copy->init_from_backup($primary, $kind, has_streaming => 1);
	$copy->start;
	catch_up($primary, $copy);
	$copy->promote;
	$copy->messages_like('TABLE doomed', $stale, '... and an older copy still learns of it');
	$copy->stop;
}
$primary->set('acikv.wal', 'auto');

my $standby = standby_of($primary, 'standby');
my $store = $standby->store_directory . '/store';
$standby->stop;
chmod 0, $store;
$standby->start;
$primary->sql('INSERT INTO doomed VALUES (3)');
catch_up($primary, $standby);
chmod 0600, $store;
$standby->messages_like(
	'TABLE doomed',
	refusal('55000', qr/when recovery began/),
	'a store that replay could not open is not read');
$standby->restart;
catch_up($primary, $standby);
$standby->sql_is('TABLE doomed', 3, '... and catches up after a restart');

$primary->stop;
$standby->sql('CHECKPOINT');
$standby->backup('last');
my $node = restore($standby, 'last', 'last');
is(eval { $node->digest('t') }, $rows, 'a backup with nothing to replay has the rows');
$node->stop;

# The image of a clean shutdown is older than its checkpoint, where a backup's WAL would start.
$primary->enable_streaming($standby);
$primary->start;
$primary->messages_like(
	"SELECT pg_backup_start('early', true)",
	refusal('55000', qr/would lack the rows/),
	'a demoted primary gives no backup until it has replayed something');
$standby->promote;
($primary, $standby) = ($standby, $primary);
catch_up($primary, $standby);
$standby->backup('demoted');
$node = restore($standby, 'demoted', 'demoted');
is(eval { $node->digest('t') }, $rows, '... and then a good one');
$node->stop;

# The new store numbers its keyspaces as the old one did.
$primary->stop;
rename $primary->store_directory, $primary->basedir . '/lost' or die "could not move the store: $!";
unlink glob $primary->data_dir . '/pgsql_tmp_acikv_*';
$primary->start;
catch_up($primary, $standby);
$store = $standby->store_directory . '/store';
my $before = slurp_file($store);
$primary->sql("CREATE TABLE fresh USING acikv AS SELECT 0 AS k, 'foreign' AS v; CHECKPOINT");
catch_up($primary, $standby);
$standby->messages_like('TABLE t', $stale, 'a standby does not follow into another store');
$standby->restart;
catch_up($primary, $standby);
$standby->messages_like('TABLE t', $stale, '... not even after a restart');
ok(slurp_file($store) eq $before, '... and keeps its own as it was');

done_testing();
