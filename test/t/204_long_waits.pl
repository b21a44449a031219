# No session holds the store for long, and whoever waits for it can be seen and cancelled.
use strict;
use warnings;

use AcikvNode;
use Connection;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'acikv.cache_size = 4MB');
$node->sql(
	q{
	CREATE TABLE hot (k int PRIMARY KEY, n int) USING acikv;
	INSERT INTO hot SELECT generate_series(1, 10), 0;
	CREATE TABLE large USING acikv AS SELECT repeat('x', 1000) AS v FROM generate_series(1, 20000)});
my ($monitor, $old, $scanner, $persister, $bystander) = map { Connection->new($node) } 1 .. 5;

# ---- An old snapshot and a hot row ----

$old->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$monitor->query('DO $$ BEGIN FOR i IN 1 .. 20000 LOOP UPDATE hot SET n = n + 1; COMMIT; END LOOP; END $$');

sub pages_requested
{
	return $monitor->query('SELECT cache_hits + cache_misses FROM pg_stat_acikv');
}

for my $plan ('seqscan', 'indexscan')
{
	my $before = pages_requested();

	is($old->query("SET enable_$plan = off; SELECT count(*), sum(n) FROM hot WHERE k > 0; RESET ALL"),
		'10|0', "without a $plan, an old snapshot finds its rows");
	cmp_ok(pages_requested() - $before, '<', 5000, '... and looks at few of the 200,000 later versions');
}
$old->query('ROLLBACK');

# ---- A process that the disk keeps inside the gate ----

sub event_of
{
	return $monitor->query('SELECT wait_event FROM pg_stat_activity WHERE pid = ' . $_[0]->pid);
}

$scanner->start('DO $$ BEGIN LOOP PERFORM count(*) FROM large; END LOOP; END $$');
$node->wait_for(
	'the scanner to stop in a read',
	sub {
		return 0 if event_of($scanner) ne 'AcikvRead';
		kill 'STOP', $scanner->pid;
		$node->wait_for('it to stop', sub { slurp_file('/proc/' . $scanner->pid . '/stat') =~ /\) T / });
		return 1 if event_of($scanner) eq 'AcikvRead';
		kill 'CONT', $scanner->pid;
		return 0;
	});

$persister->start('SELECT acikv_persist()');
$node->wait_for('the persist', sub { event_of($persister) eq 'AcikvPersist' });
$bystander->start('DO $$ BEGIN LOOP PERFORM count(*) FROM hot; END LOOP; END $$');
ok(eval { $node->wait_for('the gate', sub { event_of($bystander) eq 'AcikvGate' }); 1 },
	'a session that finds the gate closed has a wait event');
SKIP:
{
	skip 'transaction_timeout needs PostgreSQL 17', 1 if $node->pg_version < 17;
	$node->messages_like("SET transaction_timeout = '200ms'; SELECT count(*) FROM hot",
		qr/FATAL:  25P04/, '... is ended by transaction_timeout');
}
for ([ $bystander, '... and can be cancelled' ], [ $persister, 'so can the persist that closed it' ])
{
	my ($session, $name) = @$_;

	$monitor->query('SELECT pg_cancel_backend(' . $session->pid . ')');
	is($session->finish->{sqlstate}, '57014', $name);
}
is($bystander->query('SELECT sum(n) FROM hot'), 200000, '... which opens the gate again');

kill 'CONT', $scanner->pid;
$monitor->query('SELECT pg_cancel_backend(' . $scanner->pid . ')');
$scanner->finish;
$node->store_sound_ok('the store is sound');

done_testing();
