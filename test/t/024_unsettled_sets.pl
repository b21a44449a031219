# A session can die between the end of a prepared transaction and the settling of its writes.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch(
	'main', conf => q{
	max_prepared_transactions = 2
	wal_level = replica
	max_wal_senders = 1
	synchronous_standby_names = absent
	synchronous_commit = local});

$node->sql('CREATE DATABASE origin');
$node->sql(
	q{
	CREATE EXTENSION acikv;
	CREATE TABLE t (v text) USING acikv;
	ALTER TABLE t ALTER v SET STORAGE EXTERNAL;
	BEGIN; INSERT INTO t VALUES (repeat('x', 10000)); PREPARE TRANSACTION 'p'}, 'origin');

# The first message that it logs after the commit makes it act on the signal.
my $worker = $node->worker_pid;
my $ender  = Connection->new($node, database => 'origin');
$ender->query('SET synchronous_commit = on; SET log_min_messages = debug5');
$ender->start("COMMIT PREPARED 'p'");
$node->wait_until("SELECT wait_event = 'SyncRep' FROM pg_stat_activity WHERE pid = " . $ender->pid);
$node->stop_idle_worker($worker);
$node->sql('SELECT pg_terminate_backend(' . $ender->pid . ', 60000)');

$node->sql('CREATE DATABASE copied TEMPLATE origin');
is($node->sql("SELECT v = repeat('x', 10000) FROM t", 'copied'), 't', 'a copy of the database has its large value');
kill 'CONT', $worker;

my $size = "SELECT acikv_table_size('t') > 10000";
ok($node->poll_query_until('origin', $size), 'the worker applies the writes');

done_testing();
