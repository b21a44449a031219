# Commits whose loss would do lasting damage do not wait for the timer.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'acikv.persist_interval = 1h');
$node->sql(join '', map { "CREATE TABLE $_ (k int) USING acikv;" } qw(migrations busy rare lapsed),
	map { "many_$_" } 1 .. 200);
$node->restart;

sub becomes_durable_ok
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return ok(eval { $node->wait_until('SELECT commits_at_risk = 0 FROM pg_stat_acikv'); 1 }, $name);
}

$node->sql('INSERT INTO busy VALUES (1); INSERT INTO lapsed VALUES (1)');
becomes_durable_ok('the first write to a table since the start is persisted early');
my $lapsed_since = time;

$node->sql(
	q{
	SELECT acikv_persist();
	BEGIN; INSERT INTO rare VALUES (0); ROLLBACK;
	BEGIN; SAVEPOINT s; INSERT INTO rare VALUES (0); ROLLBACK TO s; UPDATE busy SET k = 2; COMMIT;
	SELECT pg_sleep(1)});
is($node->statistic('commits_at_risk'), 1, 'a busy table keeps the interval');
$node->sql('INSERT INTO rare VALUES (1)');
becomes_durable_ok('writes that were rolled back leave a table quiet');

# However slow the machine is, they are a quarter of a second apart.
$node->sql_is(
	q{SELECT persists_maintenance AS before, now() AS began FROM pg_stat_acikv \gset
	} . join('', map { "INSERT INTO many_$_ VALUES (1); SELECT FROM pg_sleep(0.002);" } 1 .. 200) . q{
	SELECT persists_maintenance - :before <= 2 + 4 * extract(epoch FROM now() - :'began')
	FROM pg_stat_acikv},
	't', 'quiet tables share their persists');
becomes_durable_ok('... and the last of them gets one');

my $session = Connection->new($node);

sub persists_in_commit
{
	my ($before) = $node->statistic('persists_commit');
	$session->query($_) for @_;
	return $node->statistic("persists_commit - $before");
}

my $record = 'INSERT INTO migrations VALUES (1)';
is(persists_in_commit($record), 0, 'a commit that follows no DDL is weak');
is(persists_in_commit('BEGIN; CREATE TABLE undone (); ROLLBACK', $record), 0, '... or a rollback');
is(persists_in_commit('CREATE TEMP TABLE brief ()', $record), 0, '... or a temporary table');
$session->query('TRUNCATE many_1');
is(persists_in_commit($record), 0, '... or TRUNCATE');
is(persists_in_commit('CREATE TABLE thing ()', 'TABLE migrations', $record, $record),
	1, 'the first writing commit after DDL persists, and the second does not');
$session->query('BEGIN; CREATE INDEX ON migrations (k); UPDATE busy SET k = 3; COMMIT');
is(persists_in_commit($record), 1, '... also if the DDL came with rows');

# The pause lets any early persist that is still due go first.
$session->query($_) for 'SELECT pg_sleep(0.5)', 'CREATE TABLE seeded ()', 'INSERT INTO busy VALUES (3)', $record;
becomes_durable_ok('a record that follows other rows after DDL is persisted early');

for my $case (
	[ 'acikv', 'DROP TABLE original' ],
	[ 'heap',  'DROP TABLE original' ],
	[ 'heap',  'TRUNCATE original' ],
	[ 'heap',  'ALTER TABLE original DROP k' ])
{
	my ($method, $removal) = @$case;
	my $copier  = Connection->new($node);
	my $remover = $method eq 'heap' ? $copier : $session;

	$node->sql("DROP TABLE IF EXISTS original; CREATE TABLE original USING $method AS SELECT 1 AS k");
	$copier->query('INSERT INTO busy TABLE original');
	is($node->statistic('commits_at_risk > 0'), 't', 'a copy is at risk');
	$remover->query($removal);
	is($node->statistic('commits_at_risk'), 0, "... until $removal, using $method");
}
$node->sql($_) for 'UPDATE busy SET k = 4', 'DROP TABLE original';
is($node->statistic('commits_at_risk > 0'), 't', "... but another session's DROP of a heap table waits for nothing");

sleep 1 while time <= $lapsed_since + 61;
$node->sql('SELECT acikv_persist(); INSERT INTO lapsed VALUES (2)');
becomes_durable_ok('a table is quiet again after a minute');

$session->query($_) for 'DROP TABLE thing', 'INSERT INTO migrations VALUES (2)';
$node->crash;
$node->sql_is('SELECT max(k) FROM migrations; TABLE rare; SELECT sum(k) FROM lapsed',
	"2\n1\n3", 'all of these survive a crash');

$node->set('acikv.persist_interval', 0);
$node->sql('CREATE TABLE thing (); INSERT INTO rare VALUES (2); SELECT pg_sleep(1)');
is($node->statistic('commits_at_risk'), 1, 'with the timer off, neither rule applies');

done_testing();
