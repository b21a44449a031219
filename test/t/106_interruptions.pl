# Sessions are cancelled and terminated wherever they happen to be: in scans, waits, savepoints,
# commits and maintenance.  No transaction may be left half done, and no lock left held.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $rounds = $ENV{ACIKV_STEPS} // 1500;
my $rows   = 3000;

my $node = AcikvNode->launch(
	'interruptions', conf => q{
	acikv.cache_size = 4MB
	acikv.persist_interval = 100ms
	deadlock_timeout = 20ms
	jit = off});
$node->sql(
	qq{
	CREATE TABLE pot (id int PRIMARY KEY, class int, n int, pad text) USING acikv;
	CREATE INDEX ON pot (class);
	INSERT INTO pot SELECT generate_series(1, $rows), 0, 0, ''});

# Each keeps the number of rows and the sum of n.  The audit divides by zero if it sees otherwise.
my $audit   = "SELECT 1 / (count(*) = $rows AND sum(n) = 0)::int FROM pot";
my @scripts = (
	'UPDATE pot SET n = n + 1 WHERE id = HOT; UPDATE pot SET n = n - 1, class = HOT WHERE id = HOT',
	q{UPDATE pot SET n = n + id % 2 * 2 - 1, pad = repeat('x', HOT * 50) WHERE id > 2000},
	'UPDATE pot SET n = n + id % 2 * 2 - 1, class = HOT WHERE id BETWEEN 1001 AND 1400',
	'WITH gone AS (DELETE FROM pot WHERE id = 500 + HOT RETURNING *) INSERT INTO pot TABLE gone',
	'BEGIN; UPDATE pot SET n = n + 5 WHERE id = HOT; SAVEPOINT s; DELETE FROM pot WHERE id > 2500; '
	  . 'ROLLBACK TO s; UPDATE pot SET n = n - 5 WHERE id = HOT; COMMIT',
	q{SET LOCAL acikv.commit_mode = 'group'; UPDATE pot SET class = HOT WHERE id = HOT},
	'INSERT INTO pot VALUES (HOT, 0, 1) ON CONFLICT (id) DO UPDATE SET class = HOT',
	'SELECT count(*) FROM (SELECT FROM pot WHERE id < 900 FOR KEY SHARE) s',
	$audit,
	"SET LOCAL enable_seqscan = off; $audit WHERE class >= 0",
	"SET LOCAL acikv.concurrency = ss2pl; $audit",
	"SET LOCAL @{[ $node->force_parallel ]} = on; $audit",
	'SELECT acikv_persist()',
	'VACUUM ANALYZE pot');

# One with a temporary table runs one more transaction when it is terminated.
sub new_session
{
	my $session = Connection->new($node);

	$session->query('CREATE TEMP TABLE scratch USING acikv AS SELECT 1');
	return $session;
}

my $monitor  = Connection->new($node);
my @sessions = map { new_session() } 1 .. 5;
my %outcomes;

sub start_script
{
	my ($session) = @_;
	my $script = $session->in_transaction ? 'ROLLBACK' : $scripts[ rand @scripts ];

	$session->start($script =~ s/HOT/1 + int rand 8/ger);
	return;
}

sub note_outcome
{
	my ($result) = @_;
	$outcomes{ $result->{sqlstate} // 'done' } = $result->{message} // '';
	return;
}

srand 1;
start_script($_) for @sessions;
for (1 .. $rounds)
{
	my $session = \$sessions[ rand @sessions ];
	my $dice    = rand 100;

	if (my $result = $$session->poll(0.003))
	{
		note_outcome($result);
		start_script($$session);
	}
	elsif ($dice < 15)
	{
		$monitor->query('SELECT pg_cancel_backend(' . $$session->pid . ')');
	}
	elsif ($dice < 20)
	{
		$monitor->query('SELECT pg_terminate_backend(' . $$session->pid . ')');
		$$session = new_session();
		start_script($$session);
	}
}
$monitor->query('SELECT pg_terminate_backend(' . $_->pid . ', 60000)') for @sessions;

ok(exists $outcomes{done} && exists $outcomes{57014}, 'some scripts ended and some were cancelled');
delete @outcomes{qw(done 57014 40001 40P01)};
is_deeply(\%outcomes, {}, 'none failed in another way');
is($monitor->query('SELECT count(*), sum(n) FROM (SELECT n FROM pot FOR UPDATE NOWAIT) s'),
	"$rows|0", 'the rows add up, and none is locked');
$node->indexes_agree_ok('pot', [ 'id > 0', 'class >= 0' ], 'the indexes agree');
$node->store_sound_ok('the store is sound');

done_testing();
