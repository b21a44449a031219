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

# No session reads the table meanwhile, since a reader settles what it meets.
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

done_testing();
