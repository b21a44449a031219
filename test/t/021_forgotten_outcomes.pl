# Sealed sets are settled whoever ends their transactions, and before the commit log forgets how.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'max_prepared_transactions = 2');
my $publisher = AcikvNode->launch(
	'publisher',
	allows_streaming => 'logical',
	conf             => 'max_prepared_transactions = 2');

$node->sql('CREATE TABLE t (k int PRIMARY KEY) USING acikv; CREATE TABLE mixed (k int) USING acikv');
$publisher->sql('CREATE TABLE t (k int PRIMARY KEY); CREATE PUBLICATION p FOR TABLE t');

# Moves the next XID to shortly before the end of the commit log's first file.
my $xids_per_file = 2**20;
$node->stop;
system_or_bail('pg_resetwal', '-x', $xids_per_file - 1000, $node->data_dir);
truncate($node->data_dir . '/pg_xact/0000', $xids_per_file / 4) or die "could not extend: $!";
$node->start;

my $source = $publisher->connstr('postgres') =~ s/'/''/gr;
$node->sql("CREATE SUBSCRIPTION s CONNECTION '$source' PUBLICATION p WITH (two_phase)");
$node->wait_until("SELECT subtwophasestate = 'e' FROM pg_subscription");

sub publish
{
	my ($outcome, @statements) = @_;
	$publisher->sql(join '',
		map { "BEGIN; $_; PREPARE TRANSACTION 'x'; $outcome PREPARED 'x';" } @statements);
	$publisher->wait_for_catchup('s');
	return;
}

publish('COMMIT', 'TRUNCATE t', map { "INSERT INTO t VALUES ($_)" } 1 .. 150);
publish('ROLLBACK', 'INSERT INTO t VALUES (-1)');
is($node->statistic('commits'), 150, 'a subscriber applies more prepared sets than it has room for');
$node->store_sound_ok('... and a prepared TRUNCATE leaves no keyspace');

# The last persist holds this commit as a sealed set, which only the commit log can settle.
publish('COMMIT', 'INSERT INTO t VALUES (151)');
$node->sql('DROP SUBSCRIPTION s');
$node->stop_idle_worker(my $worker = $node->worker_pid);
$node->sql('BEGIN; INSERT INTO mixed VALUES (1); CREATE TABLE h (); COMMIT');
$node->sql('SELECT pg_current_xact_id();' x 1000);
$node->sql('ALTER DATABASE template0 ALLOW_CONNECTIONS true');
$node->sql('VACUUM FREEZE', $_) for qw(template0 template1 postgres);
ok(!-e $node->data_dir . '/pg_xact/0000', 'the commit log forgets them, while the worker is stopped');
kill 'CONT', $worker;
$node->crash;

my $rows = 'SELECT count(*), min(k), max(k) FROM t; TABLE mixed';
$node->sql_is($rows, "151|1|151\n1", '... and a crash keeps their rows');

# PostgreSQL now claims to know transactions that it has forgotten, among them the table's creator.
$node->restart;
$node->sql_is($rows, "151|1|151\n1", 'the store opens after one more restart');

# VACUUM FULL lets the commit log be truncated too.
$node->stop;
system_or_bail('pg_resetwal', '-x', 2 * $xids_per_file - 1000, $node->data_dir);
truncate($node->data_dir . '/pg_xact/0001', $xids_per_file / 4) or die "could not extend: $!";
$node->start;
$node->sql('BEGIN; INSERT INTO mixed VALUES (2); INSERT INTO h DEFAULT VALUES; COMMIT');
$node->sql('SELECT pg_current_xact_id();' x 1000);
$node->sql(
	q{SELECT 'VACUUM FULL ' || string_agg(oid::regclass::text, ',') FROM pg_class
	WHERE relkind = 'r' AND relfrozenxid <> 0 \gexec}, $_) for qw(template0 template1 postgres);
ok(!-e $node->data_dir . '/pg_xact/0001', 'the commit log forgets a mixed commit after VACUUM FULL');
$node->crash;
$node->sql_is('SELECT sum(k) FROM mixed', 3, '... and a crash keeps its row');

# From here on, XID 3 seems to lie in the future.  A process without a snapshot has that as its xmin.
for my $file (1100, 2200)
{
	$node->stop;
	system_or_bail('pg_resetwal', '-x', $file * $xids_per_file, $node->data_dir);
	append_to_file(sprintf('%s/pg_xact/%04X', $node->data_dir, $file), "\0" x 8192);
	$node->start;
	$node->sql('VACUUM FREEZE', $_) for qw(template0 template1 postgres);
}
$node->sql(
	q{
	BEGIN; INSERT INTO mixed VALUES (4); PREPARE TRANSACTION 'row';
	BEGIN; CREATE TABLE late USING acikv AS SELECT 8 AS k; PREPARE TRANSACTION 'table'});
$node->stop;

my $offset = -s $node->logfile;
$node->append_conf('postgresql.conf', 'acikv.wal = on');
$node->start;
$node->wait_for_log(qr/acikv now writes rows/, $offset);
$node->sql_is("COMMIT PREPARED 'row'; COMMIT PREPARED 'table'; SELECT sum(k) FROM mixed; TABLE late",
	"7\n8", 'past two billion XIDs, the worker does not take prepared transactions for aborted');

done_testing();
