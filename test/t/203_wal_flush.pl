# The worker flushes the WAL behind small weak commits, and no commit waits for that.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch('main');
$node->sql(
	q{
	CREATE TABLE t (n int) USING acikv;
	INSERT INTO t VALUES (0);
	CREATE PROCEDURE count_up(commits int) LANGUAGE plpgsql AS $$ BEGIN
		FOR step IN 1 .. commits LOOP
			UPDATE t SET n = n + 1;
			COMMIT;
		END LOOP;
	END $$;
	CREATE TABLE lasting (n int) USING heap;
	CREATE SEQUENCE numbers;
	CHECKPOINT});

my $session = Connection->new($node);
$session->query('CREATE TEMPORARY TABLE scratch (k int PRIMARY KEY) USING acikv ON COMMIT DELETE ROWS');

# Reading the catalog for the first time may prune it, which writes WAL.
$session->query('INSERT INTO scratch VALUES (1)');

my $writer = $node->sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'");
my $worker = $node->worker_pid;

# A process that is stopped in its sleep holds no lock.
my @stopped;
END { kill 'CONT', @stopped }

sub stop_in_its_sleep
{
	my ($pid, $event) = @_;
	push @stopped, $pid;
	$node->wait_for(
		"process $pid to sleep",
		sub {
			kill 'STOP', $pid;
			return 1 if $node->sql("SELECT wait_event FROM pg_stat_activity WHERE pid = $pid") eq $event;
			kill 'CONT', $pid;
			return 0;
		});
}

stop_in_its_sleep($writer, 'WalWriterMain');
stop_in_its_sleep($worker, 'Extension');

for my $case (
	[ '',                                'f', 'only a temporary table' ],
	[ 'INSERT INTO lasting VALUES (1);', 't', 'heap too' ],
	[ "SELECT nextval('numbers');",      't', 'a sequence too' ])
{
	my ($more, $waits, $name) = @$case;

	$session->query('BEGIN; INSERT INTO scratch VALUES (1);' . $more);
	my $before = $session->query('SELECT pg_current_wal_insert_lsn()');
	$session->query('COMMIT');
	$node->sql_is("SELECT pg_current_wal_flush_lsn() > '$before'", $waits, "a commit that writes $name");
}
$node->sql('SELECT acikv_persist()');

my $start = $node->sql('SELECT pg_current_wal_insert_lsn()');
my $flushed = "SELECT pg_current_wal_flush_lsn() > '$start'::pg_lsn + 8192";

$node->sql('CALL count_up(1000)');
$node->sql_is("SELECT n, ($flushed) FROM t", '1000|f', 'commits flush nothing themselves');

kill 'CONT', $worker;
SKIP:
{
	skip 'from 17 on, commits do not wake the WAL writer for each page', 1 if $node->pg_version >= 17;
	ok(eval { $node->wait_until($flushed); 1 }, 'the worker flushes the pages that they filled');
}
is($node->statistic('commits_at_risk'), 1000, 'no persist is made for it');

kill 'CONT', $writer;
$node->stop;
done_testing();
