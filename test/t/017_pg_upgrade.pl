# pg_upgrade carries acikv tables, and harms nothing when it cannot.
#
# The old cluster has the version under test.  To start from an older one, set ACIKV_OLD_INSTALL to
# the folder above the bin of an installation that has this release of acikv.
use strict;
use warnings;

use AcikvNode;
use Copies;
use Digest::MD5 qw(md5_hex);
use File::Path  qw(rmtree);
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

my @tables = qw(t wide scratch parts totals empty);
my @databases = qw(postgres template1 copied);

sub new_cluster
{
	my ($name, %options) = @_;
	my $node = AcikvNode->new($name, %options);

	$node->init(
		allows_streaming => 1,
		extra            => ['--data-checksums'],
		conf             => 'max_prepared_transactions = 1');

	# PostgreSQL 18's test library writes this for any version.
	$node->adjust_conf('postgresql.conf', 'autovacuum_worker_slots', undef);
	return $node;
}

# Runs pg_upgrade, with the setting unless $from is undefined.  Returns what it printed and logged
# if it failed, and '' if not.
sub upgrade
{
	my ($old, $new, $from, @options) = @_;
	my $output;

	$new->append_conf('postgresql.conf',
		sprintf "acikv.upgrade_from = '%s'", ($from // '') =~ s/(['\\])/$1$1/gr);
	rmtree($new->data_dir . '/pg_upgrade_output.d');
	chdir $new->basedir or die "could not change directory: $!";
	return '' if IPC::Run::run(
		[
			'pg_upgrade', '--no-sync', '--socketdir', $new->host,
			-b => $old->config_data('--bindir'), -d => $old->data_dir, -p => $old->port,
			-B => $new->config_data('--bindir'), -D => $new->data_dir, -P => $new->port,
			@options
		],
		'>&', \$output);
	return join '', $output,
	  map { slurp_file($_) } glob $new->data_dir . '/pg_upgrade_output.d/*/log/*dump*.log';
}

sub contents
{
	my ($node) = @_;
	my $shared = 'SELECT count(*), sum(k) FROM shared';

	return join "\n", (map { $node->digest($_) } @tables), map { $node->sql($shared, $_) } @databases;
}

sub store_checksum
{
	my ($node) = @_;
	return md5_hex(slurp_file($node->store_directory . '/store'));
}

sub store_inode
{
	my ($node) = @_;
	return (stat $node->store_directory . '/store')[1];
}

# The node has these contents, and goes on from them.  Returns its new contents.
sub carried_ok
{
	my ($node, $expected, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	is(contents($node), $expected, "$name: the rows are the same");
	$node->sql(
		q{
		INSERT INTO t SELECT max(k) + 1, 'new' FROM t;
		UPDATE t SET v = v || '+' WHERE k % 10 = 0;
		DELETE FROM t WHERE k = (SELECT min(k) FROM t);
		UPDATE wide SET body = body || 'more' WHERE k = 1;
		VACUUM (FREEZE, ANALYZE) t, wide;
		SELECT acikv_persist()});
	$node->indexes_agree_ok('t', [ 'k > 0', "v < '5'" ], "$name: the indexes agree");
	$node->store_sound_ok("$name: the store is sound");
	return contents($node);
}

# ---- The old cluster ----

my $old = new_cluster('old',
	$ENV{ACIKV_OLD_INSTALL} ? (install_path => $ENV{ACIKV_OLD_INSTALL}) : ());
my $new = new_cluster('new');

$old->start;
$old->sql('CREATE EXTENSION acikv; CREATE EXTENSION amcheck');
create_tables($old);
$old->sql(
	q{
	CREATE EXTENSION acikv VERSION '1.0';
	CREATE TABLE shared USING acikv AS SELECT generate_series(1, 50) k;
	CREATE DATABASE copied;
	INSERT INTO shared VALUES (1000)}, 'template1');
$old->sql(
	q{
	SET default_table_access_method = acikv;
	CREATE INDEX ON t (v);
	CREATE TABLE shared AS SELECT 7 k;
	CREATE TABLE empty (k int REFERENCES t);
	CREATE TABLE wide (k int PRIMARY KEY, body text);
	INSERT INTO wide SELECT g, string_agg(md5(g || '.' || n), '')
		FROM generate_series(1, 5) g, generate_series(1, 1000) n GROUP BY g;
	CREATE TABLE parts (k int PRIMARY KEY) PARTITION BY RANGE (k);
	CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (50);
	CREATE TABLE high PARTITION OF parts DEFAULT USING heap;
	INSERT INTO parts SELECT generate_series(1, 100);
	CREATE MATERIALIZED VIEW totals AS SELECT k % 3 AS class, count(*) FROM t GROUP BY 1;
	CREATE UNLOGGED TABLE scratch (k int PRIMARY KEY);
	SELECT acikv_persist();
	INSERT INTO t SELECT g, 'lost' FROM generate_series(2001, 2100) g});
$old->crash_with_wal_ahead;
$old->stop;

my $earlier = $old->basedir . '/earlier';
copy_directory($old->data_dir, $earlier);
chmod 0700, $earlier;

# Only the last persist, at the shutdown, has these.
$old->start;
$old->sql("INSERT INTO scratch VALUES (1), (2); UPDATE t SET v = 'last' WHERE k = 500");
my $contents = contents($old);

is(upgrade($old, $new, $old->data_dir, '--check'), '', 'the check passes beside a running server');
$old->stop;

# ---- Mistakes ----

my $not_it = qr/acikv.upgrade_from does not name the cluster that is being upgraded/;

like(
	upgrade($old, $new, undef, '--link'),
	qr/required libraries.*needs acikv.upgrade_from.*HINT: .*old data directory.*fatal/s,
	'without the setting, pg_upgrade stops in its checks and says what to do');
like(
	upgrade($old, $new, $old->data_dir, '--check', '-O', '-c shared_preload_libraries='),
	qr/acikv must be loaded via shared_preload_libraries/,
	'... and without the library');
like(upgrade($old, $new, "$earlier/none", '--check'),
	qr/could not read .*none.*HINT: /s, '... and with a path that leads nowhere');
like(
	upgrade($old, $new, $earlier, '--check'),
	qr/$not_it.*not last started by pg_upgrade/s,
	'... or to a copy of the cluster');

my $own = $old->basedir . '/own';
rename $old->store_directory, $own or die "could not rename the store: $!";
copy_directory("$earlier/acikv", $old->store_directory);
like(
	upgrade($old, $new, $old->data_dir, '--check'),
	qr/cannot carry the acikv store.*acikv store is stale/s,
	'a store that the old server refuses is not carried');
rmtree($old->store_directory);
rename $own, $old->store_directory or die "could not rename the store: $!";

# As after a rehearsal on that copy.
my $misled = new_cluster('misled');
append_to_file("$earlier/postmaster.opts", ' "-b"');
like(
	upgrade($old, $misled, $earlier, '--link'),
	qr/$not_it.*at another transaction/s,
	'a copy that passes the checks is found out before any file is linked');

# ---- Copying ----

if ($old->pg_version->major ne $new->pg_version->major)
{
	# pg_upgrade takes tablespaces only to another version.
	my $space = PostgreSQL::Test::Utils::tempdir;

	$old->start;
	$old->sql("CREATE TABLESPACE space LOCATION '$space'; ALTER TABLE wide SET TABLESPACE space");
	$old->stop;
}

my $odd_path = $old->basedir . q{/it's an "odd" $path \\ %s};
symlink $old->data_dir, $odd_path or die "could not make a link: $!";
is(upgrade($old, $new, $odd_path), '', 'after all that, pg_upgrade copies the cluster');

$old->start;
is(contents($old), $contents, 'the old cluster still has its rows');
$old->sql('TRUNCATE wide; DELETE FROM t; SELECT acikv_persist()');
$old->stop;

my $checksum = store_checksum($old);

$new->start;
$contents = carried_ok($new, $contents, 'copied');
is(store_checksum($old), $checksum, 'the two clusters share no store');
is($new->sql("SELECT extversion FROM pg_extension WHERE extname = 'acikv'", 'copied'),
	'1.0', 'the extension keeps its version');
is($new->sql('ALTER EXTENSION acikv UPDATE; SELECT logging FROM pg_stat_acikv', 'copied'),
	'f', '... and can be updated');
is(scalar(() = glob $new->data_dir . '/{acikv/*,pgsql_tmp_acikv*}'),
	2, 'only the store and its sentinel are left');

my $rows = $new->digest('t');
$new->sql("INSERT INTO t VALUES (-1, 'lost')");
$new->crash_with_wal_ahead;
is($new->digest('t'), $rows, 'a crash returns to the last persist');

# ---- Linking a logged store ----

$old = $new;
$old->sql(
	q{
	ALTER TABLE wide SET TABLESPACE pg_default;
	DROP TABLESPACE IF EXISTS space;
	SELECT pg_backup_start('turns logging on', true); SELECT pg_backup_stop(false);
	BEGIN; INSERT INTO t VALUES (5000, 'prepared'); PREPARE TRANSACTION 'p';
	SELECT acikv_persist();
	COMMIT PREPARED 'p';
	INSERT INTO scratch VALUES (3)});
$contents = contents($old);
$old->stop;

$new = new_cluster('linked');
is(upgrade($old, $new, $old->data_dir, '--link', '--jobs=2'), '', 'pg_upgrade links the cluster');
is((stat $new->store_directory . '/store.incoming')[1], store_inode($old), '... and its store');

# PostgreSQL's manual upgrades standbys with such a copy.
$new->backup_fs_cold('upgraded');

my $control = $old->data_dir . '/global/pg_control';
rename "$control.old", $control or die "could not rename $control: $!";
$old->start;
is(contents($old), $contents, 'until the new cluster starts, there is a way back');
$old->sql("DELETE FROM t; SELECT acikv_persist()");
$old->stop;

$checksum = store_checksum($old);
$new->start;
$new->messages_like('TABLE t', refusal(55000, 'missing'), '... which the new one then notices');
$new->stop;
is(store_checksum($old), $checksum, '... and it leaves the store alone');

$old = AcikvNode->new('primary');
$old->init_from_backup($new, 'upgraded');
$old->start;

my $standby = AcikvNode->new('standby');
$standby->init_from_backup($new, 'upgraded');
$standby->enable_streaming($old);
$standby->start;
$contents = carried_ok($old, $contents, 'linked');
$old->wait_for_catchup($standby);
$rows = $old->digest('t');
is($standby->digest('t'), $rows, 'a copy made before the first start follows as a standby');
$standby->stop;

# ---- Swapping, or linking again ----

$old->stop;
$new = new_cluster('moved');

my $mode = $new->pg_version >= 18 ? '--swap' : '--link';
my $inode = store_inode($old);

is(upgrade($old, $new, $old->data_dir, $mode), '', "pg_upgrade $mode succeeds");
rmtree($old->data_dir);
$new->start;
is(store_inode($new), $inode, 'the store was not copied');
carried_ok($new, $contents, 'without the old cluster');

chdir '/' or die "could not change directory: $!";
done_testing();
