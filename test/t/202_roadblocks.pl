# Races and cancels at exact points: a process is stopped there while something else happens.
use strict;
use warnings;

use AcikvNode;
use Connection;
use PostgreSQL::Test::Utils;
use Roadblock;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'max_prepared_transactions = 2');
$node->sql(
	q{
	CREATE TABLE t USING acikv AS
		SELECT g AS k, repeat('x', 1000) AS v FROM generate_series(1, 8000) g;
	CREATE TABLE dropped USING acikv AS SELECT 1 AS k;
	CREATE TABLE promised (k int) USING acikv});
my %file_of =
  map { $_ => $node->data_dir . '/' . $node->sql("SELECT pg_relation_filepath('$_')") } qw(t dropped);
my ($sentinel) = glob $node->data_dir . '/pgsql_tmp_acikv_*';

my $type = $node->pg_version >= 17 ? 'Extension' : 'LWLock';

sub waits_ok
{
	my ($session, $event, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $query = "SELECT wait_event_type || ':' || wait_event = '$event' FROM pg_stat_activity "
	  . 'WHERE pid = ' . $session->pid;

	return ok(eval { $node->wait_until($query); 1 }, $name);
}

sub cancel
{
	my ($session) = @_;
	$node->sql('SELECT pg_cancel_backend(' . $session->pid . ')');
	return;
}

# The worker opens the store as the server starts.
$node->sql(
	q{
	BEGIN; DROP TABLE dropped; INSERT INTO promised VALUES (1); PREPARE TRANSACTION 'drop';
	BEGIN; PREPARE TRANSACTION 'other'});
$node->stop;
my $roadblock = Roadblock->new($node, $node->store_directory . '/store');
$node->start;
$roadblock->await;
my ($first, $second) = map { Connection->new($node) } 1 .. 2;
$first->start('SELECT count(*) FROM t');
waits_ok($first, "$type:AcikvOpen", 'a session waits for the store to be opened');
$roadblock->lift;
is($first->finish->{rows}[0], 8000, '... and then reads it');

# A persist writes the sentinel before its flush if it is the first since the start, and after it.
# With no descriptor to spare it logs a message there, and logging acts on a pending cancel.
for my $point ('before', 'after')
{
	my $persister = Connection->new($node);

	$persister->query('UPDATE t SET k = k + 10000 WHERE k % 10000 = 1');
	$roadblock = Roadblock->new($node, $sentinel);
	$persister->start('SELECT acikv_persist(), pg_sleep(60)');
	$roadblock->await;
	waits_ok($persister, "$type:AcikvPersist", "$point the flush: a persist has its wait event");
	$second->start('SELECT acikv_persist()');
	waits_ok($second, "$type:AcikvPersist", '... and so has one that waits for it');
	cancel($second);
	is($second->finish->{sqlstate}, '57014', '... which can be cancelled');

	my $offset = -s $node->logfile;
	system_or_bail('prlimit', '--pid=' . $persister->pid, '--nofile=3:');
	cancel($persister);
	ok($persister->finish->{sqlstate} && $node->log_contains('out of file descriptors', $offset),
		'... a cancel meets a log message');
	$roadblock->lift;
	is($node->messages("SET statement_timeout = '10s'; DELETE FROM t WHERE k = 2; CHECKPOINT"),
		'', '... and the next persist gets its turn');
}

$first->query('BEGIN; SELECT FROM t WHERE k = 3 FOR UPDATE');
my $third = Connection->new($node);
$second->start('DELETE FROM t WHERE k = 3');
waits_ok($second, 'Lock:transactionid', 'a writer waits for the holder of a row');
$third->start('DELETE FROM t WHERE k = 3');
waits_ok($third, 'Lock:tuple', '... and the next one queues behind it');
$first->query('COMMIT');
is($second->finish->{tag} . ', ' . $third->finish->{tag}, 'DELETE 1, DELETE 0', '... in order');

# One transaction has ended and still has its files, while another's sweep finds nothing to do.
# The worker is kept from settling it.
my $worker = $node->worker_pid;
$node->stop_idle_worker($worker);
$roadblock = Roadblock->new($node, $file_of{dropped});
$first->start("COMMIT PREPARED 'drop'");
$roadblock->await;
my $commits = $node->statistic('commits');
is($second->query("TABLE promised; SELECT commits - $commits FROM pg_stat_acikv"),
	"1\n0", 'a reader sees its rows, and leaves applying them to others');
kill 'CONT', $worker;
$second->query("COMMIT PREPARED 'other'");
$roadblock->lift;
$first->finish;
$node->store_sound_ok('a prepared DROP leaves no keyspace, though another transaction ends beside it');

sub bytes_read
{
	my ($session) = @_;
	return (slurp_file('/proc/' . $session->pid . '/io') =~ /^rchar: (\d+)/m)[0];
}

# The last table's anchor is the last thing that the verifier reads before the store.
$node->restart;
my $verifier = Connection->new($node);
$roadblock = Roadblock->new($node, $file_of{t});
$verifier->start('SELECT * FROM acikv_verify()');
$roadblock->await;
my $before = bytes_read($verifier);
cancel($verifier);
$roadblock->lift;
is($verifier->finish->{sqlstate}, '57014', 'acikv_verify() can be cancelled');
cmp_ok(bytes_read($verifier) - $before, '<', 2_000_000, '... before it has read the store');
is($verifier->query('DELETE FROM t WHERE k = 4; CHECKPOINT; SELECT * FROM acikv_verify()'),
	'', '... and then holds nothing');
cmp_ok(bytes_read($verifier) - $before, '>', 8_000_000, '... whereas a whole check reads it all');

done_testing();
