# A full disk gives a clear error and loses nothing persisted; a failing persist is never silent.
#
# The disk is filled by limiting the size of the files that the server may write, which needs no
# privilege.  The store is the only file near the limit: WAL segments are 1 MB, and no sort spills.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch(
	'main',
	conf => q{
	acikv.cache_size = 4MB
	work_mem = 128MB
	max_prepared_transactions = 1});

# A restarted server inherits the limit from this process.
sub limit_files
{
	my ($bytes) = @_;
	my $pid_file = $node->data_dir . '/postmaster.pid';
	my @server = -e $pid_file ? (slurp_file($pid_file) =~ /^(\d+)/, $node->worker_pid) : ();

	system_or_bail('prlimit', "--pid=$_", "--fsize=$bytes:") for $$, @server;
	return;
}

sub fill_disk
{
	my ($table, $commit_mode) = @_;

	$commit_mode //= 'weak';
	return $node->messages(
		qq{
		SET acikv.commit_mode = '$commit_mode';
		DO \$\$ BEGIN
			FOR batch IN 1 .. 10000 LOOP
				INSERT INTO $table (v) SELECT repeat('x', 1000) FROM generate_series(1, 50);
				COMMIT;
			END LOOP;
		END \$\$});
}

my ($host, $port) = ($node->host, $node->port);
$node->sql(
	qq{
	CREATE EXTENSION postgres_fdw;
	CREATE SERVER self FOREIGN DATA WRAPPER postgres_fdw
		OPTIONS (host '$host', port '$port', dbname 'postgres');
	CREATE USER MAPPING FOR CURRENT_USER SERVER self;
	CREATE FOREIGN TABLE remote (k int) SERVER self OPTIONS (table_name 'h');
	CREATE TABLE t (k serial PRIMARY KEY, v text) USING acikv;
	CREATE TABLE other (v text) USING acikv;
	CREATE TABLE h (k int);
	INSERT INTO t (v) SELECT repeat('x', 1000) FROM generate_series(1, 8000);
	SELECT acikv_persist()});
my $limit = (-s $node->store_directory . '/store') + 16 * 1024 * 1024;
limit_files($limit);

my $full = qr/ERROR:  53100: .*acikv.*\nHINT:  /s;
my $before = $node->digest('t');
$node->messages_like("INSERT INTO t (v) SELECT repeat('x', 1000) FROM generate_series(1, 200000)",
	$full, 'a transaction too large for the disk fails');
is($node->digest('t'), $before, '... and leaves nothing');

like(fill_disk('t'), $full, 'so do small ones, in the end');
$node->sql_is('SELECT count(*) % 50, count(*) > 8000 FROM t', '0|t', '... and only as a whole');
$node->messages_like(
	"BEGIN; INSERT INTO h VALUES (1);
	 INSERT INTO t (v) SELECT repeat('x', 1000) FROM generate_series(1, 20000); COMMIT",
	$full, 'a mixed transaction fails too');
$node->sql_is('TABLE h', '', '... with its heap half');

my $committed = $node->digest('t');
$node->sql('SELECT acikv_persist()');
$node->crash;
is($node->digest('t'), $committed, 'what committed on a full disk can be persisted');
$node->indexes_agree_ok('t', ['k > 0'], '... and the index agrees');

# Recovery has to apply the last of these, with no more room than its commit had.
like(fill_disk('t', 'group'), $full, 'the disk is still full');
$node->sql("SET acikv.commit_mode = 'group'; DELETE FROM t WHERE k BETWEEN 7001 AND 7500");
$committed = $node->digest('t');
$node->crash;
is($node->digest('t'), $committed, 'a durable commit is recovered on a full disk');

$node->sql("DELETE FROM t WHERE k BETWEEN $_ * 500 + 1 AND $_ * 500 + 500; SELECT acikv_persist()")
  for 0 .. 11;
$node->sql_is(
	"INSERT INTO other SELECT repeat('x', 1000) FROM generate_series(1, 500);
	 SELECT count(*) FROM other", 500, 'deleting makes room');

like(fill_disk('other'), $full, 'the disk is full again');
$node->sql('DROP TABLE t; SELECT acikv_persist()');
$node->sql_is(
	"CREATE TABLE t USING acikv AS SELECT g AS k, repeat('x', 1000) AS v FROM generate_series(1, 1000) g;
	 SELECT count(*) FROM t", 1000, 'dropping makes room');
$node->store_sound_ok('the store is sound');

# A prepared transaction must be able to commit, whatever has filled the disk since a restart.
$node->sql(
	q{
	TRUNCATE other;
	SELECT acikv_persist();
	BEGIN;
	CREATE TABLE promised USING acikv AS SELECT repeat('x', 1000) AS v FROM generate_series(1, 7000);
	PREPARE TRANSACTION 'p'});
$node->restart;
like(fill_disk('other'), $full, 'the disk fills up behind a prepared transaction');
$node->sql("COMMIT PREPARED 'p'; SELECT acikv_persist()");
$node->sql_is('SELECT count(*) FROM promised', 7000, '... which still commits');

# Now even the space that the store has reserved cannot be written.  The filler takes the low pages.
limit_files('unlimited');
$node->sql("INSERT INTO other SELECT repeat('x', 1000) FROM generate_series(1, 30000); CHECKPOINT");
my $failure = qr/ERROR:  (53100|58030): .*acikv.*File too large/s;
my $offset = -s $node->logfile;
$node->sql("UPDATE t SET v = repeat('y', 1000); DELETE FROM other WHERE ctid = (SELECT min(ctid) FROM other)");
limit_files(1024 * 1024);

$node->messages_like('SELECT acikv_persist()', $failure, 'a failing acikv_persist() raises');
$node->messages_like('CHECKPOINT',             $failure, 'so does CHECKPOINT');
$node->messages_like("SET acikv.commit_mode = 'group'; DELETE FROM t WHERE k = 1",
	$failure, 'so does a group commit');
$node->messages_like('BEGIN; DELETE FROM t WHERE k = 2; INSERT INTO h VALUES (2); COMMIT',
	$failure, 'so does a mixed commit');
$node->sql_is('SELECT count(*) FROM t WHERE k = 2; TABLE h', 1, '... which is rolled back');
$node->messages_like("CREATE TABLE large USING acikv AS SELECT repeat('x', 1000) FROM generate_series(1, 1500)",
	$failure, 'so does a new table, whose rows fit in the cache once but not twice');
$node->messages_like('INSERT INTO remote SELECT count(*) FROM t',
	$failure, 'so does a copy to another server');
$node->sql_is('TABLE h', '', '... before that server has committed');
is($node->statistic("persists_failed >= 4, last_error LIKE '%File too large%', commits_at_risk > 0"),
	't|t|t', 'pg_stat_acikv shows the failures');

$node->set('acikv.persist_interval', '100ms');
ok($node->wait_for_log(qr/WARNING: .*acikv.*(\n.*DETAIL.*)?File too large/, $offset),
	"the log says why the timer's persists fail");
$node->messages_like(
	'VACUUM VERBOSE other, h',
	qr/WARNING: .*File too large.*vacuuming "postgres.public.h"/s,
	'VACUUM warns and goes on');

limit_files('unlimited');
$node->wait_until('SELECT commits_at_risk = 0 FROM pg_stat_acikv');
$node->sql('ALTER SYSTEM RESET acikv.persist_interval');
$node->crash;
$node->sql_is("SELECT count(*) FROM t WHERE k > 1 AND v = repeat('y', 1000)",
	999, 'once the disk works again, the timer catches up');

# A clean shutdown keeps unlogged indexes, even if its persist fails and the rows go back.
$node->sql(
	q{
	CREATE UNLOGGED TABLE u USING acikv AS SELECT generate_series(1, 100) AS k;
	DELETE FROM u WHERE k > 50;
	CREATE INDEX ON u (k);
	UPDATE t SET v = repeat('z', 1000)});
limit_files(1024 * 1024);
$offset = -s $node->logfile;
$node->stop;
ok($node->log_contains(qr/WARNING: .*acikv.*File too large/, $offset),
	'a shutdown that cannot persist says so');
limit_files('unlimited');
$node->start;
$node->indexes_agree_ok('u', ['k > 0'], '... and leaves unlogged indexes right');
$node->store_sound_ok('the store is still sound');

done_testing();
