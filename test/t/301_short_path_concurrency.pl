# Makes each kind of statement on the short path meet each kind of change by another transaction.
# It must wait, fail and answer as it does with the path off, and as on heap.
use strict;
use warnings;

use AcikvNode;
use Connection;
use PostgreSQL::Test::Utils;
use Test::More;

my $node  = AcikvNode->launch('short_path_concurrency');
my @sides = qw(on off heap);

my @changes = (
	'UPDATE t SET n = n + 5 WHERE k = 1',
	'UPDATE t SET n = -1 WHERE k = 1',
	'UPDATE t SET class = 5, n = 20 WHERE k = 1',
	'UPDATE t SET k = 3 WHERE k = 1',
	'DELETE FROM t WHERE k = 1',
	'DELETE FROM t WHERE k = 1; INSERT INTO t VALUES (1, 0, 70)',
	'INSERT INTO t VALUES (3, 0, 30); UPDATE t SET class = 1 WHERE k = 3',
	'SELECT FROM t WHERE k = 1 FOR SHARE');

my @statements = (
	'SELECT n FROM t WHERE k = 1',
	'SELECT n + 1 FROM t WHERE k = 1 AND n > 0 FOR UPDATE',
	'SELECT n FROM t WHERE k = 1 FOR SHARE NOWAIT',
	'UPDATE t SET n = n * 2 WHERE k = 1 AND n > 0 RETURNING *',
	'UPDATE t SET class = class + 1 WHERE k = 1 RETURNING *',
	'DELETE FROM t WHERE k = 1 AND n > 0 RETURNING *',
	'INSERT INTO t VALUES (3, 0, 0)',
	'INSERT INTO t VALUES (1, 0, 0) ON CONFLICT DO NOTHING',
	'INSERT INTO t VALUES (1, 0, 1) ON CONFLICT (k) DO UPDATE SET n = t.n + 1 WHERE t.n > 0 RETURNING *',
	'INSERT INTO t VALUES (3, 0, 1) ON CONFLICT (k) DO UPDATE SET class = 9 RETURNING *, xmax = 0',
	'DELETE FROM t WHERE k = (SELECT k FROM t ORDER BY k LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING *',
	'UPDATE t SET n = 0 WHERE k = (SELECT k FROM t WHERE n > 0 ORDER BY k LIMIT 1 FOR UPDATE) RETURNING *');

push @statements, map { s/RETURNING .*/RETURNING old, new/r } grep { /RETURNING/ } @statements
  if $node->pg_version >= 18;

sub connect_to
{
	my ($side) = @_;
	my $session = Connection->new($node);

	$session->query(
		qq{SET search_path = "$side"; SET acikv.short_path = @{[ $side eq 'off' ? 'off' : 'on' ]};
		SET enable_seqscan = off; SET enable_bitmapscan = off; SET client_min_messages = debug1});
	return $session;
}

$node->sql(
	qq{CREATE SCHEMA "$_";
	CREATE TABLE "$_".t (k int PRIMARY KEY, class int, n int) USING @{[ $_ eq 'heap' ? 'heap' : 'acikv' ]};
	CREATE INDEX ON "$_".t (class)}) for @sides;

my $monitor = Connection->new($node);
my %first   = map { $_ => connect_to($_) } @sides;
my %second  = map { $_ => connect_to($_) } @sides;
my %seen;

for my $side (@sides)
{
	$second{$side}->query("PREPARE s$_ AS $statements[$_]") for keys @statements;
}

# The result of the statement under way, or undef once it waits for a lock.
sub settle
{
	my ($session) = @_;

	for (1 .. 1000 * $PostgreSQL::Test::Utils::timeout_default)
	{
		my $result = $session->poll(0.001);
		return $result if $result || $monitor->query('SELECT cardinality(pg_blocking_pids(' . $session->pid . '))');
	}
	die "a statement neither ends nor waits for a lock\n";
}

sub describe
{
	my ($result) = @_;
	return "$result->{sqlstate} $result->{message}" if $result->{sqlstate};
	return join ' ', $result->{tag}, @{ $result->{rows} };
}

sub ran_short
{
	return scalar grep { /^acikv short path: \w+ program/ } @{ $_[0]{notices} };
}

sub refill
{
	return $_[0]->query('DELETE FROM t; INSERT INTO t VALUES (1, 0, 10), (2, 0, 20)');
}

# The change ends by COMMIT or ROLLBACK while the statement runs, or commits EARLIER than that, but
# after the transaction's snapshot.
sub meet
{
	my ($side, $level, $change, $ending, $statement) = @_;
	my ($first, $second) = ($first{$side}, $second{$side});

	refill($first);
	$second->query("BEGIN ISOLATION LEVEL $level; SELECT");
	$first->query($ending eq 'EARLIER' ? $change : "BEGIN; $change");
	$second->start("EXECUTE s$statement");

	my $waits = !settle($second);

	$first->query($ending) if $ending ne 'EARLIER';

	my $result = $second->finish;

	$second->query('COMMIT');
	$seen{$side}{$_}++ for ran_short($result) ? 'short' : 'ordinary', $waits ? 'waits' : (), $result->{sqlstate} // ();
	return join ', ', "$change, $ending", $waits ? 'waits' : (), describe($result),
	  $first->query('SELECT * FROM t ORDER BY k');
}

for my $level ('READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE')
{
	for my $statement (keys @statements)
	{
		my %story;

		for my $side (@sides)
		{
			for my $change (@changes)
			{
				push @{ $story{$side} }, meet($side, $level, $change, $_, $statement)
				  for $level eq 'READ COMMITTED' ? 'ROLLBACK' : 'EARLIER', 'COMMIT';
			}
		}
		is_deeply([ @story{qw(on off)} ], [ @story{qw(heap heap)} ], "$level: $statements[$statement]");
	}
}
ok($seen{on}{$_}, "the short path met: $_") for qw(waits 40001 23505 55P03);
ok(!$seen{on}{ordinary} && !$seen{off}{short}, 'each side ran as it was meant to');

my ($one, $other) = ($first{on}, $second{on});

sub short_is
{
	my ($session, $sql, $expected, $name) = @_;

	$session->start($sql);

	my $result = $session->finish;

	return is(describe($result) . (ran_short($result) ? '' : ', not short'), $expected, $name);
}

refill($one);
$one->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
$other->query('DELETE FROM t WHERE k = 1');
$one->query('INSERT INTO t VALUES (1, 0, 11)');
short_is($one, 'SELECT n FROM t WHERE k = 1', 'SELECT 2 10 11', 'a snapshot sees a deleted row beside its own');
$one->query('COMMIT');

$other->query('CREATE TABLE twice USING acikv AS SELECT 1 AS k, generate_series(1, 2) AS n');
$one->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
$other->query('DELETE FROM twice WHERE n = 1');
$other->query('CREATE UNIQUE INDEX ON twice (k)');
short_is($one, 'SELECT n FROM twice WHERE k = 1', 'SELECT 2 1 2', 'and rows that are older than the index');
$one->query('COMMIT');

# Each reads what the other then writes: a row, or a key that has none.
for my $skew ([ 1, 2, 'UPDATE t SET n = 0 WHERE k = %d' ], [ 3, 4, 'INSERT INTO t VALUES (%d)' ])
{
	my ($here, $there, $write) = @$skew;

	refill($one);
	$_->query('BEGIN ISOLATION LEVEL SERIALIZABLE') for $one, $other;
	$one->query("SELECT FROM t WHERE k = $here");
	$other->query("SELECT FROM t WHERE k = $there");
	$one->query(sprintf "$write; COMMIT", $there);
	short_is(
		$other, sprintf("$write; COMMIT", $here),
		'40001 could not serialize access due to read/write dependencies among transactions',
		"write skew fails: $write");
	$other->query('ROLLBACK');
}

refill($one);
$other->query('EXECUTE s0; EXECUTE s0; BEGIN; EXECUTE s0');
is( $other->query(
		q{SELECT string_agg(relation::regclass || ' ' || mode, ', ' ORDER BY relation) FROM pg_locks
		WHERE pid = pg_backend_pid() AND relation IN ('t'::regclass, 't_pkey'::regclass); COMMIT}),
	't AccessShareLock, t_pkey AccessShareLock',
	'a kept program locks its index');

$other->query('EXECUTE s4; EXECUTE s4; EXECUTE s4');
$one->query('CREATE UNIQUE INDEX CONCURRENTLY late ON t (n)');
$one->query('REINDEX INDEX CONCURRENTLY t_pkey');
short_is($other, 'EXECUTE s4', 'UPDATE 1 1|4|10', 'it follows indexes that are built concurrently');
is($one->query('SELECT class FROM t WHERE n = 10'), 4, 'and keeps them up to date');

# Rows that keep moving must stay unique, though their keys are not checked, and lose no update.
$node->sql(
	q{
	CREATE TABLE hot (k int PRIMARY KEY, n int) USING acikv;
	CREATE INDEX ON hot (n);
	CREATE TABLE gone (n int) USING acikv;
	CREATE PROCEDURE add_one(key int) LANGUAGE plpgsql AS $$
	DECLARE
		total int := 0;
	BEGIN
		UPDATE hot SET n = n + 1 WHERE k = key;
		IF NOT FOUND THEN
			total := 1;
		ELSIF random() < 0.1 THEN
			DELETE FROM hot WHERE k = key RETURNING n INTO total;
		END IF;
		INSERT INTO gone VALUES (total);
	END $$});
$node->pgbench(
	'--no-vacuum --protocol=prepared --client=4 --transactions=500',
	0, [qr{processed: 2000/2000}], [qr/^$/], 'clients contend for a few keys',
	{
		short_path_contention => q{
		\set k random(1, 2)
		INSERT INTO hot VALUES (:k, 1) ON CONFLICT (k) DO UPDATE SET n = hot.n + 1;
		INSERT INTO hot VALUES (:k, 0) ON CONFLICT DO NOTHING;
		CALL add_one(:k);}
	});
$node->sql_is('SELECT sum(n) FROM (SELECT n FROM hot UNION ALL TABLE gone) s', 4000, 'every update counts');
$node->sql_is('SELECT count(k + 0) = count(DISTINCT k + 0) FROM hot', 't', 'each key has one row');
$node->indexes_agree_ok('hot', [ 'k > 0', 'n >= 0' ], 'the indexes agree');

done_testing();
