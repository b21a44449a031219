# Transactions and old snapshots are bounded by disk: many times the cache, in little private memory.
# ACIKV_ROWS and ACIKV_CACHE choose another size.
use strict;
use warnings;

use AcikvNode;
use Connection;
use PostgreSQL::Test::Utils;
use Test::More;

my $rows  = $ENV{ACIKV_ROWS}  // 400_000;
my $cache = $ENV{ACIKV_CACHE} // '4MB';

# Less than 32 bytes for each row that a transaction writes.
my $memory_limit_kb = 12 * 1024;

my $node = AcikvNode->launch(
	'bounded_memory', conf => qq{
	acikv.cache_size = $cache
	acikv.persist_interval = 1s
	max_parallel_workers_per_gather = 0
	work_mem = 1MB
	jit = off});
$node->sql('CREATE TABLE big (k int, n int, pad text) USING acikv');
my ($writer, $reader) = map { Connection->new($node) } 1 .. 2;

sub private_kb
{
	my ($connection) = @_;
	my $status = slurp_file('/proc/' . $connection->pid . '/status');

	return $status =~ /^RssAnon:\s*(\d+)/m ? $1 : die 'the kernel does not report RssAnon';
}

# Two tests: the script gives these rows, and its backend stays small while it runs.
sub bounded_is
{
	my ($connection, $script, $expected, $name) = @_;
	my ($peak_kb, $result) = (0);

	$connection->start($script);
	until ($result)
	{
		$result = $connection->poll(0.02);
		my $kb = private_kb($connection);
		$peak_kb = $kb if $kb > $peak_kb;
	}
	is($result->{message} // "@{ $result->{rows} }", $expected, $name);
	cmp_ok($peak_kb, '<', $memory_limit_kb, "... in $peak_kb kB of private memory");
	return;
}

my $insert = "INSERT INTO big SELECT k, 0, repeat('x', 100) FROM (SELECT generate_series(1, $rows) k) s";
my $totals = 'SELECT count(*), sum(n) FROM big';

bounded_is($writer, "BEGIN; $insert; $totals", "$rows|0", 'a large insert');
is($reader->query($totals), '0|', 'others see none of it');
bounded_is($writer, "ROLLBACK; $totals", '0|', 'it rolls back');
bounded_is(
	$writer, "BEGIN; $insert; SAVEPOINT s; UPDATE big SET n = 1; $totals; ROLLBACK TO s; $totals",
	"$rows|$rows $rows|0", 'it returns to a savepoint');
bounded_is($writer, "COMMIT; $totals", "$rows|0", 'it commits');

bounded_is($writer, 'BEGIN; SELECT count(*) FROM (SELECT FROM big FOR SHARE) s', $rows, 'locking every row');
is($reader->query('SELECT count(*) FROM (SELECT FROM big FOR UPDATE SKIP LOCKED) s'), 0, 'every lock holds');
$writer->query('COMMIT');

# The statement would never end; a sequence shows how far it has come.
$node->sql('CREATE SEQUENCE progress CACHE 1000');
$writer->start(
	q{INSERT INTO big SELECT nextval('progress'), 1 FROM (SELECT generate_series(1, 1e15::bigint)) s});
$node->wait_until("SELECT last_value > $rows FROM progress");
$reader->query('SELECT pg_cancel_backend(' . $writer->pid . ')');
is($writer->finish->{sqlstate}, '57014',   'a large statement can be cancelled');
is($writer->query($totals),     "$rows|0", '... and leaves nothing');

# A snapshot outlives updates of every row, many of one row, and deletes.
$reader->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$node->sql('CREATE INDEX ON big (k)');
bounded_is($writer, "UPDATE big SET n = n + 1; $totals", "$rows|$rows", 'an update under an old snapshot');
$writer->query(
	'DO $$ BEGIN FOR i IN 1..10000 LOOP UPDATE big SET n = i WHERE k = 1; COMMIT; END LOOP; END $$');
$node->sql('DELETE FROM big WHERE k % 2 = 0; SELECT acikv_persist(); VACUUM big');
bounded_is($reader, "$totals; COMMIT", "$rows|0", 'the snapshot still sees its rows');

$node->sql(
	q{CREATE TABLE hot USING acikv AS SELECT 1 AS k, 0 AS n, repeat('x', 1800) AS pad;
	CREATE INDEX hot_k ON hot USING brin (k) WITH (pages_per_range = 1)});
$reader->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$writer->query('DO $$ BEGIN FOR i IN 1..20000 LOOP UPDATE hot SET n = i; COMMIT; END LOOP; END $$');
bounded_is(
	Connection->new($node),
	q{SELECT brin_summarize_range('hot_k', 0) FROM brin_desummarize_range('hot_k', 0)},
	1, 'a BRIN summary of a hot row under an old snapshot');
$reader->query('COMMIT');

my $final = $rows / 2 . '|' . ($rows / 2 + 9999);
is($reader->query($totals), $final, 'a new one sees the changes');
$node->crash;
$node->sql_is($totals, $final, 'and so does recovery');
$node->store_sound_ok('the store is sound');

# The megabytes of shared memory that a core dump of a new backend would have.
sub dumped_with
{
	my ($cache) = @_;

	$node->append_conf('postgresql.conf', "acikv.cache_size = $cache");
	$node->restart;

	my $session = Connection->new($node);
	my $maps    = PostgreSQL::Test::Utils::slurp_file('/proc/' . $session->pid . '/smaps');
	my $total   = 0;

	while ($maps =~ /^\S+ rw-s .*?^Size: +(\d+) kB.*?^VmFlags:([^\n]*)/msg)
	{
		$total += $1 / 1024 if index($2, ' dd') < 0;
	}
	return $total;
}
cmp_ok(dumped_with('2GB') - dumped_with('256MB'), '<', 16, 'a core dump hardly grows with the cache');

done_testing();
