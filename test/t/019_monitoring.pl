# pg_stat_acikv, pg_stat_activity and the log tell the truth about what a crash would lose.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'acikv.cache_size = 4MB');
$node->sql(
	q{
	CREATE TABLE t (k int, v text) USING acikv;
	CREATE TABLE h (k int);
	SELECT acikv_persist()});

# How much the counters grow while a script runs.
sub growth
{
	my ($counters, $script) = @_;
	my @before = split /\|/, $node->statistic($counters);
	$node->sql($script);
	return join '|', map { $_ - shift @before } split /\|/, $node->statistic($counters);
}

is($node->statistic('commits_at_risk, oldest_at_risk_age, persists_failed, last_error'),
	'0||0|', 'after a persist nothing is at risk');

$node->sql_is(
	q{
	SELECT clock_timestamp() AS before_first \gset
	INSERT INTO t VALUES (1);
	SELECT clock_timestamp() AS after_first \gset
	INSERT INTO t VALUES (2), (3);
	BEGIN; INSERT INTO t VALUES (4); ROLLBACK;
	SELECT count(*) FROM t \gset
	INSERT INTO h VALUES (1);
	SELECT commits_at_risk,
		   oldest_at_risk_age BETWEEN now() - :'after_first' AND clock_timestamp() - :'before_first'
	FROM pg_stat_acikv},
	'2|t', 'it counts the writing commits at risk, and gives the age of the first');

$node->sql_is(
	q{
	SELECT now() AS started, acikv_persist() AS epoch \gset
	SELECT durable_epoch = :epoch, commits_at_risk, last_persist_end BETWEEN :'started' AND now(),
		   last_persist_duration BETWEEN '1 us' AND now() - :'started'
	FROM pg_stat_acikv},
	't|0|t|t', 'it shows when the last persist ended and how long it took');

my $causes = 'persists_timed, persists_requested, persists_commit, persists_maintenance, mixed_commits';
my $write = 'INSERT INTO t VALUES (5)';
is(growth($causes, "$write; SELECT acikv_persist()"), '0|1|0|0|0', 'a request is counted as one');
is(growth($causes, "$write; CHECKPOINT"),             '0|1|0|0|0', 'so is CHECKPOINT');
is(growth($causes, "SET acikv.commit_mode = 'group'; $write"),
	'0|0|1|0|0', 'a group commit is a commit, and not mixed');
is(growth($causes, "BEGIN; $write; INSERT INTO h VALUES (2); COMMIT"), '0|0|1|0|1', 'a mixed commit');
like(growth($causes, "$write; CREATE INDEX CONCURRENTLY ON t (k)"),
	qr/^0\|0\|\d\|[1-9]/, 'a concurrent index build is maintenance');

my ($written, $used) = split /\|/,
  growth('bytes_written, used_bytes',
	"INSERT INTO t SELECT g, repeat('x', 1000) FROM generate_series(1, 8000) g; CHECKPOINT");
cmp_ok($written, '>=', 8_000_000, 'bytes written cover the rows');
cmp_ok($used,    '>=', 8_000_000, 'so does the used space');
cmp_ok($node->statistic('used_bytes + free_bytes'),
	'<=', -s $node->store_directory . '/store', 'used and free space lie within the file');
cmp_ok(growth('cache_misses', 'SELECT sum(length(v)) FROM t'),
	'>=', 400, 'a table twice the cache misses it');
cmp_ok(growth('cache_hits', 'SET enable_seqscan = off;' . 'SELECT v FROM t WHERE k = 9;' x 20),
	'>=', 19, 'a row read again hits it');

my $offset = -s $node->logfile;
$node->sql("INSERT INTO h SELECT 3 FROM t LIMIT 1");
$node->sql("SET acikv.log_mixed_commits = on; $write; INSERT INTO h SELECT 4 FROM t LIMIT 1");
ok($node->log_contains(qr/mixed commit.*STATEMENT:  INSERT INTO h SELECT 4/s, $offset),
	'acikv.log_mixed_commits names the statement of a mixed commit');
ok(!$node->log_contains(qr/SELECT 3|VALUES \(5\)/, $offset), '... and no other');

my $worker = $node->worker_pid;
$node->wait_until("SELECT wait_event_type = 'Extension' FROM pg_stat_activity WHERE pid = $worker");
$node->set('acikv.persist_interval', '20ms');
$node->sql($write);
$node->wait_until('SELECT persists_timed > 0 AND commits_at_risk = 0 FROM pg_stat_acikv');
is(growth('durable_epoch, bytes_written', 'SELECT count(*), pg_sleep(0.2) FROM h'),
	'0|0', 'an idle server writes nothing');

# Stopping the worker makes it as late as a slow disk would.
$offset = -s $node->logfile;
$node->stop_idle_worker($worker);
$node->sql($write);
$node->wait_until("SELECT oldest_at_risk_age > '1.5s' FROM pg_stat_acikv");
kill 'CONT', $worker;
ok($node->wait_for_log(qr/WARNING: .*acikv.*behind/, $offset), 'the log warns of a late persist');

done_testing();
