# With acikv.wal = off, physical copies of a cluster give the right rows or are refused.
use strict;
use warnings;

use AcikvNode;
use Copies;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = AcikvNode->launch(
	'primary',
	allows_streaming => 1,
	has_archiving    => 1,
	conf             => "wal_keep_size = 64MB\nacikv.wal = off");
create_tables($primary);
my $copied = refusal('55000', qr/is a copy/);

sub restore
{
	my ($name, $backup, %options) = @_;
	my $node = AcikvNode->new($name);

	$node->init_from_backup($primary, $backup, %options);
	$node->append_conf('postgresql.conf', 'archive_mode = off');
	return $node;
}

# The library may not be there to see the recovery.
sub recovery_refused_ok
{
	my ($name, $backup, $refusal, $conf, %options) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	for my $preload ('acikv', '')
	{
		my $node = restore("$name$preload", $backup, %options);

		$node->append_conf('postgresql.conf', "$conf\nshared_preload_libraries = '$preload'");
		$node->start;
		$node->wait_until('SELECT NOT pg_is_in_recovery()');
		$node->append_conf('postgresql.conf', "shared_preload_libraries = 'acikv'");
		$node->restart;
		refused_ok($node, $preload ? ($refusal, $name) : ($copied, "$name without the library"));
		$node->stop;
	}
	return;
}

$primary->sql("UPDATE t SET v = 'unpersisted' WHERE k < 10");
my $rows = $primary->digest('t');
$primary->stop;
$primary->backup_fs_cold('cold');
$primary->start;

my $node = restore('cold', 'cold');
$node->start;
is($node->digest('t'), $rows, 'a whole copy of a stopped cluster has every row');
$node->sql('INSERT INTO t VALUES (0); SELECT acikv_persist()');
$node->crash;
$node->sql_is('SELECT count(*) FROM t', 1001, '... and carries on');
$node->stop;

$primary->stop('immediate');
$primary->backup_fs_cold('crashed');
$primary->start;
$node = restore('crashed', 'crashed');
$node->start;
is($node->digest('t'), $rows, 'so does a whole copy of a crashed one');
$node->stop;

$primary->backup('base');
$node = restore('base', 'base');
$node->start;
refused_ok($node, $copied, 'pg_basebackup');
$node->restart;
$node->messages_like('TABLE t', $copied, 'pg_basebackup: a restart does not lift the refusal');
way_out_ok($node, 'pg_basebackup');
$node->stop;

# Unlike pg_basebackup, this copies every file.
my $session = $primary->session("SELECT pg_backup_start('files', true)");
$primary->backup_fs_cold('files');
append_to_file($primary->backup_dir . '/files/backup_label',
	$session->query('SELECT labelfile FROM pg_backup_stop()'));
$session->quit;
copy_directory($primary->data_dir . '/pg_wal', $primary->backup_dir . '/files/pg_wal');
recovery_refused_ok('pg_backup_start', 'files', $copied, '');

# The store of the cold copy is sound, but replay takes the indexes and the catalog past it.
$primary->sql(
	q{
	DELETE FROM t WHERE k > 500;
	SELECT acikv_persist();
	VACUUM t;
	SELECT pg_create_restore_point('target')});
my $segment = $primary->sql('SELECT pg_walfile_name(pg_switch_wal())');
$primary->wait_for('the archive', sub { -e $primary->archive_dir . "/$segment" });
recovery_refused_ok(
	'PITR', 'cold', refusal('55000', qr/is stale: recovery has passed/),
	"recovery_target_name = 'target'\nrecovery_target_action = promote",
	has_restoring => 1,
	standby       => 0);

my $standby = restore('standby', 'base', has_streaming => 1);
$standby->start;
$primary->sql(
	q{
	CREATE TABLE later USING acikv AS SELECT 1 AS k;
	INSERT INTO t VALUES (0);
	INSERT INTO h VALUES (7)});
$primary->wait_for_catchup($standby);
$standby->sql_is('TABLE h', 7, 'a standby replays and serves heap tables');
$standby->messages_like($_, refusal('0A000', qr/standby/), "a standby refuses $_")
  for 'TABLE t', 'TABLE later', 'SELECT acikv_persist()';
$standby->sql_is('CHECKPOINT; SELECT count(*) FROM pg_stat_acikv', 1, 'a standby can be monitored');

$standby->promote;
refused_ok($standby, $copied, 'promoted standby');
$standby->sql('DROP TABLE later');

is($primary->sql('INSERT INTO h VALUES (8); SELECT count(*) FROM t'),
	501, 'the primary is unharmed by all this');
$primary->stop;
my $configuration = slurp_file($primary->data_dir . '/postgresql.conf');
system_or_bail('pg_rewind', '--no-sync', '--target-pgdata=' . $primary->data_dir,
	'--source-server=' . $standby->connstr('postgres'));
$primary->append_conf('postgresql.conf', $configuration);
$primary->start;
refused_ok($primary, $copied, 'pg_rewind');
$primary->stop;

way_out_ok($standby, 'promoted standby');

done_testing();
