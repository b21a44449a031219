# Applies the same random statements to heap tables and to acikv tables, and compares the rows,
# errors, waits and trigger calls of each.  ACIKV_SEED and ACIKV_STEPS choose another run.
#
# Each client is a pair of connections, one for each side.  Only one statement runs at a time, so a
# seed always gives the same history:
# - One client at a time may be left waiting for a lock; any other that has to wait is cancelled.
# - The sides store rows in different orders, so a statement on several rows never waits, and its
#   errors are not told apart.  That includes one on a key that an old snapshot sees twice.
# - SSI may fail a transaction needlessly, and on each side a different one.  So SERIALIZABLE on
#   acikv is paired with REPEATABLE READ on heap, and both roll back when SSI objects.
#
# Heap's quirks are left out.  Its FOR KEY SHARE can wait despite NOWAIT.  With an old snapshot it
# may wait for, or skip, a row that is bound to fail, and whether KEY SHARE fails there depends on
# the locks that the updater held and on any rewrite since.  It misses the rollback of a savepoint
# that was released, and the flags of a rolled-back update can make it queue for, or skip, a lock
# that is free.  After a wait for a lock on a later version, its KEY SHARE returns the outdated one.  In
# these three cases the waiter gives way on both sides.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $seed  = $ENV{ACIKV_SEED}  // 1;
my $steps = $ENV{ACIKV_STEPS} // 4000;
my @sides = qw(acikv heap);

my $node = AcikvNode->launch(
	'differential', conf => q{
	acikv.cache_size = 4MB
	allow_in_place_tablespaces = on
	deadlock_timeout = 1h
	max_prepared_transactions = 8
	jit = off});
$node->sql(q{CREATE TABLESPACE other LOCATION ''});

$node->sql(
	qq{
	CREATE SCHEMA $_;
	SET search_path = $_;
	SET default_table_access_method = $_;
	CREATE TABLE t (id int PRIMARY KEY, code int UNIQUE, class int, n int, pad text);
	ALTER TABLE t ALTER pad SET STORAGE EXTERNAL;
	CREATE INDEX ON t (class);
	CREATE TABLE child (parent int UNIQUE REFERENCES t ON UPDATE CASCADE ON DELETE CASCADE, n int);
	CREATE TABLE bulk (id int PRIMARY KEY, class int, n int, pad text);
	CREATE INDEX ON bulk (class);
	CREATE FUNCTION show(t) RETURNS text LANGUAGE sql
	RETURN (\$1.id, \$1.code, \$1.class, \$1.n, hashtext(\$1.pad))::text;
	CREATE FUNCTION report() RETURNS trigger LANGUAGE plpgsql
	AS 'BEGIN RAISE NOTICE ''% to %'', show(old), show(new); RETURN NULL; END';
	CREATE CONSTRAINT TRIGGER report AFTER INSERT OR UPDATE OR DELETE ON t INITIALLY DEFERRED
	FOR EACH ROW EXECUTE FUNCTION report();
}) for @sides;

my $monitor = Connection->new($node);
my @clients = map { connect_client($_) } 1 .. 4;
my ($waiter, @prepared, $last_prepared, @history, %seen);

sub connect_client
{
	my ($number) = @_;
	my $client = { number => $number, level => '', savepoints => 0 };

	for my $side (@sides)
	{
		$client->{$side} = Connection->new($node);
		$client->{$side}->query("SET search_path = $side, public");
	}
	return $client;
}

# ---- Choosing statements ----

sub pick { return $_[ rand @_ ]; }

my $ids = 16;    # how many the statements aim at; fewer make more conflicts

my %blanks = (
	ID    => sub { 1 + int rand $ids },
	CODE  => sub { rand() < 0.2 ? 'NULL::int' : int rand 60 },
	CLASS => sub { int rand 4 },
	N     => sub { int rand 100 },
	PAD   => sub { sprintf q{repeat('%c', %d)}, 97 + rand 26, pick(0, 5, 5, 90, 900, 2500, 20_000) },
	FIRM  => sub { pick('UPDATE', 'NO KEY UPDATE', 'SHARE') },
	MODE  => sub { rand() < 0.25 ? 'KEY SHARE' : '<FIRM>' },
	SPAN  => sub { my $first = int rand 4000; "$first AND " . ($first + pick(3, 100, 1500)) },
	WIDTH => sub { pick(1, 30, 30, 400) },
	ON    => sub { pick('on', 'off') },
	ONE   => sub { rand() < 0.8 ? 'id = <ID>' : 'code = <CODE>' },
	SOME  => sub { pick('class = <CLASS>', 'id BETWEEN <ID> AND <ID>', 'n % 7 = <CLASS>', 'code < <N>') },
	ROW   => sub { '<ID>, <CODE>, <CLASS>, <N>, <PAD>' },
	PLAIN => sub { pick('n = t.n + 1', 'n = t.n + <N>', 'pad = <PAD>', 'class = <CLASS>', 'id = t.id') },
	ANY   => sub { pick('<PLAIN>', '<PLAIN>', '<PLAIN>', 'code = <CODE>', 'id = <ID>') });

my @on_one_row = (
	('UPDATE t SET <ANY> WHERE <ONE> RETURNING show(t)') x 6,
	('INSERT INTO t VALUES (<ROW>) RETURNING show(t)') x 2,
	'INSERT INTO t VALUES (<ROW>) ON CONFLICT DO NOTHING RETURNING show(t)',
	('INSERT INTO t VALUES (<ROW>) ON CONFLICT (id) DO UPDATE SET <ANY> RETURNING show(t), xmax = 0') x 2,
	'UPDATE t SET <ANY> FROM generate_series(1, 2) WHERE <ONE> AND n % 2 = 0 RETURNING show(t)',
	'UPDATE t SET n = l.n + 1 FROM (SELECT id, n FROM t WHERE <ONE> FOR <MODE>) l '
	  . 'WHERE t.id = l.id RETURNING show(t)',
	'DELETE FROM t WHERE <ONE> RETURNING show(t)',
	'MERGE INTO t USING (VALUES (<ID>)) s (id) ON s.id = t.id WHEN MATCHED AND n % 5 = 0 THEN DELETE '
	  . 'WHEN MATCHED THEN UPDATE SET <ANY> WHEN NOT MATCHED THEN INSERT VALUES (s.id, NULL, 0, <N>)',
	('SELECT show(t) FROM t WHERE <ONE> FOR <MODE>') x 2,
	'SELECT show(t) FROM t WHERE <ONE> FOR <FIRM> NOWAIT',
	'INSERT INTO child VALUES (<ID>, <N>) ON CONFLICT DO NOTHING RETURNING *',
	'UPDATE child SET n = n + 1 WHERE parent = <ID> RETURNING *',
	'DELETE FROM child WHERE parent = <ID> RETURNING *');

my @on_many_rows = (
	('SELECT show(t) FROM t WHERE <SOME>') x 3,
	'SELECT show(t), child FROM t FULL JOIN child ON parent = id',
	'SELECT show(t) FROM t WHERE <SOME> FOR <FIRM> SKIP LOCKED',
	'UPDATE t SET <PLAIN> WHERE <SOME> RETURNING show(t)',
	'WITH gone AS (DELETE FROM t WHERE <SOME> AND n % 3 = 0 RETURNING *) '
	  . 'INSERT INTO t SELECT id, NULL, class, n + 1 FROM gone RETURNING show(t)',
	'SET enable_seqscan = <ON>; SET enable_indexscan = <ON>; SET enable_bitmapscan = <ON>');

# These outgrow a write set's memory, and split and empty leaves.
my @in_bulk = (
	q{INSERT INTO bulk SELECT i, <CLASS>, <N>, repeat('i', i % <WIDTH>) FROM generate_series(1, 5500) i }
	  . 'WHERE i BETWEEN <SPAN> ON CONFLICT (id) DO UPDATE SET n = bulk.n + 1',
	q{UPDATE bulk SET n = n + 1, pad = repeat('u', (id + n) % <WIDTH>) WHERE id BETWEEN <SPAN>},
	'UPDATE bulk SET class = <CLASS> WHERE id BETWEEN <SPAN>',
	'DELETE FROM bulk WHERE id BETWEEN <SPAN>',
	'SELECT count(*) FROM (SELECT FROM bulk WHERE id BETWEEN <SPAN> FOR <FIRM> SKIP LOCKED) s',
	'SELECT count(*), sum(hashtext(bulk::text)) FROM bulk WHERE class = <CLASS>',
	'SELECT count(*), sum(hashtext(bulk::text)) FROM bulk');

my @chores = ('SELECT acikv_persist() > 0', 'VACUUM (TRUNCATE off) t, child, bulk', 'ANALYZE t');

my @rebuilds = (
	'CLUSTER t USING t_pkey',
	'CLUSTER bulk USING bulk_class_idx',
	'REINDEX TABLE t',
	'ALTER TABLE t SET TABLESPACE other',
	'ALTER TABLE t SET TABLESPACE pg_default',
	'CREATE INDEX IF NOT EXISTS extra ON t (n)',
	'DROP INDEX IF EXISTS extra');

sub fill_in
{
	my ($sql) = @_;
	1 while $sql =~ s/<([A-Z]+)>/$blanks{$1}->()/e;
	return $sql;
}

sub begin_transaction
{
	my ($client) = @_;
	my $level = pick('READ COMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE');

	@$client{qw(level savepoints released_at cursor)} = ($level, 0, 0, undef);
	return "BEGIN ISOLATION LEVEL $level; SELECT 1";
}

# Leaves the newest savepoint in one of two ways, or stays in it.  A cursor dies with its savepoint.
sub leave_savepoint
{
	my ($client) = @_;
	my $sql = pick('RELEASE s', 'ROLLBACK TO s', 'ROLLBACK TO s; RELEASE s');

	if (($client->{cursor} // 0) == $client->{savepoints})
	{
		$client->{cursor} = $sql =~ /ROLLBACK/ ? undef : $client->{cursor} - 1;
	}
	$client->{released_at} = --$client->{savepoints} if $sql =~ /RELEASE/;
	return $sql;
}

sub use_cursor
{
	my ($client) = @_;
	return 'FETCH ALL c; FETCH BACKWARD ALL c; CLOSE c' if defined delete $client->{cursor};

	$client->{cursor} = $client->{savepoints};
	return 'DECLARE c SCROLL CURSOR FOR SELECT show(t) FROM t WHERE <SOME>';
}

# The name of a prepared transaction has SIDE in it, which stands for each side's name.
sub finish_prepared
{
	return pick('COMMIT', 'COMMIT', 'ROLLBACK') . " PREPARED '" . splice(@prepared, rand @prepared, 1) . "'";
}

sub end_transaction
{
	return pick('COMMIT', 'COMMIT', 'COMMIT', 'ROLLBACK') if @prepared > 1 || rand() < 0.85;
	return "PREPARE TRANSACTION 'SIDE" . ++$last_prepared . "'";
}

# Returns a statement, and whether it works on one row.
sub choose
{
	my ($client) = @_;
	my $dice = rand 100;

	if (!$client->{acikv}->in_transaction)
	{
		$client->{level} = '';
		return finish_prepared()          if $dice < 30 && @prepared;
		return begin_transaction($client) if $dice < 60;
		return pick(@chores)              if $dice < 70;
	}
	elsif ($dice < 30)
	{
		return end_transaction()        if $dice < 12;
		return use_cursor($client)      if $dice < 15;
		return leave_savepoint($client) if $dice < 21 && $client->{savepoints};
		$client->{savepoints}++;
		return 'SAVEPOINT s';
	}
	return pick(@in_bulk) if rand() < 0.08;
	return rand() < 0.75 ? (pick(@on_one_row), 1) : pick(@on_many_rows);
}

# ---- Running them ----

# The result of the statement under way, or undef once it waits for a lock.
sub settle
{
	my ($connection) = @_;
	my $blocked = 'SELECT cardinality(pg_blocking_pids(' . $connection->pid . '))';
	my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;

	while (time < $deadline)
	{
		my $result = $connection->poll(0.002);
		return $result if $result || $monitor->query($blocked);
	}
	die "a statement neither ends nor waits for a lock\n";
}

sub cancel
{
	my ($connection) = @_;
	$monitor->query('SELECT pg_cancel_backend(' . $connection->pid . ')');
	return $connection->finish;
}

sub failed_with
{
	my ($result, $sqlstates) = @_;
	return $result && ($result->{sqlstate} // '') =~ /$sqlstates/;
}

sub describe
{
	my ($result, $one_row) = @_;
	return 'waits' if !$result;
	return $one_row ? "error $result->{sqlstate}" : 'error' if $result->{sqlstate};
	return join ' ', $result->{tag}, sort(@{ $result->{rows} }), sort(@{ $result->{notices} });
}

sub give_way
{
	my $client = $waiter;

	undef $waiter;
	return conclude($client, 1, map { cancel($client->{$_}) } @sides);
}

# Whether a lock could be rolled back that was taken in a savepoint that has been released.
sub has_released_savepoint
{
	return scalar grep { $_->{released_at} && $_->{acikv}->in_transaction } @clients;
}

sub on_both
{
	my ($client, $sql) = @_;
	push @history, "$client->{number}: $sql";
	$client->{$_}->query($sql) for @sides;
	return;
}

# Whether the foreign key's check, a KEY SHARE, failed an old snapshot on one side only, and both are right.
sub check_may_differ
{
	my ($client, @results) = @_;
	my @failed = grep { failed_with($_, '40001') && ($_->{context} // '') =~ /FOR KEY SHARE OF x/ } @results;
	my ($passed) = grep { $results[$_] && !$results[$_]{sqlstate} } keys @results;

	return 0 if !@failed || !defined $passed;

	# It locks the first row that it finds.  If there are two, one is the session's own and one is deleted.
	return 1 if $client->{ $sides[$passed] }->query('SELECT count(*) > count(DISTINCT id) FROM t') eq 't';

	# Heap also fails for a parent that has kept its key, if that was updated under a stronger lock.
	my ($parent) = ($results[0]{rows}[0] // '') =~ /^(\d+)\|/;

	return defined $parent && $monitor->query("SELECT count(*) FROM acikv.t WHERE id = $parent");
}

# Dies if the sides disagree.  After an error, goes back to the last savepoint or rolls back.
sub conclude
{
	my ($client, $one_row, @results) = @_;

	return on_both($client, 'ROLLBACK') if check_may_differ($client, @results);

	# Heap may first wait for a lock on the version that it will then find outdated.
	if (failed_with($results[0], '40001'))
	{
		$results[1] //= cancel($client->{heap});
		$results[1] = $results[0] if failed_with($results[1], '57014|55P03');
	}

	my ($got, $expected) = map { describe($_, $one_row) } @results;

	push @history, "$client->{number}:     $expected";
	die "acikv: $got (" . ($results[0]{message} // '') . ")\nheap:  $expected\n" if $got ne $expected;
	$waiter = $client if !$results[0];
	$seen{ $got =~ /^(error \w+|\w+)/ ? $1 : $got }++;
	return if $got !~ /^error/ || !$client->{acikv}->in_transaction;

	delete $client->{cursor} if ($client->{cursor} // 0) == $client->{savepoints};
	on_both($client, $client->{savepoints} ? 'ROLLBACK TO s' : 'ROLLBACK');
	return;
}

# Heap only takes the lock of SET TABLESPACE, since rolling that back can corrupt its indexes.
sub as_run_by
{
	my ($side, $sql) = @_;

	$sql =~ s/SIDE/$side/;
	return $sql if $side eq 'acikv';
	return $sql =~ s/SERIALIZABLE/REPEATABLE READ/r =~ s/SET TABLESPACE \w+/OWNER TO CURRENT_USER/r;
}

# If only heap waits, and only for its turn behind the waiter, this shows whether a lock was in its way.
sub clear_queue
{
	my ($connection, $acikv_result) = @_;
	my $queued = 'SELECT pg_blocking_pids(' . $connection->pid . ') = \'{' . $waiter->{heap}->pid . "}' "
	  . "AND EXISTS (SELECT FROM pg_locks WHERE NOT granted AND locktype = 'tuple' AND pid = "
	  . $connection->pid . ')';

	return if failed_with($acikv_result, '57014') || $monitor->query($queued) ne 't';
	give_way();
	return settle($connection);
}

sub waiter_is_queued
{
	return $monitor->query("SELECT count(*) FROM pg_locks WHERE locktype = 'tuple' AND pid = " . $waiter->{heap}->pid);
}

# An old snapshot can see two rows with one key: one that another has since deleted, and its own.
sub aims_at_two_rows
{
	my ($client, $sql) = @_;
	my ($column, $value) = $sql =~ /^MERGE.*?(\d+)/ ? ('id', $1) : $sql =~ /WHERE (id|code|parent) = (\d+)/;

	return 0 if $client->{level} !~ /REP|SER/ || !defined $column;

	# Without a lock it has no row of its own there, and counting might wait or take a lock too early.
	my $table = $column eq 'parent' ? 'heap.child' : 'heap.t';
	my $locks = "SELECT count(*) FROM pg_locks WHERE relation = '$table'::regclass AND pid = ";

	return $monitor->query($locks . $client->{heap}->pid)
	  && $client->{heap}->query("SELECT count(*) FROM $table WHERE $column = $value") > 1;
}

sub run
{
	my ($client, $template, $one_row) = @_;
	my $sql = fill_in($template);

	return if $client->{level} =~ /REP|SER/ && $sql =~ /KEY SHARE|INTO child|SKIP LOCKED/;
	$one_row &&= !aims_at_two_rows($client, $sql);

	my $may_wait = $one_row && !$waiter && $client->{level} ne 'SERIALIZABLE' && !has_released_savepoint();
	my @results;

	give_way() if $waiter && has_released_savepoint();
	give_way() if $waiter && $sql =~ /FOR (SHARE|NO KEY UPDATE) (NOWAIT|SKIP)/ && waiter_is_queued();
	push @history, "$client->{number}: $sql";
	for my $side (@sides)
	{
		my $connection = $client->{$side};

		$connection->start(as_run_by($side, $sql));

		my $result = settle($connection);

		$result //= clear_queue($connection, $results[0]) if $side eq 'heap' && $waiter;
		push @results, $result // ($may_wait ? undef : cancel($connection));
		next if !failed_with($results[0], '40001') || $results[0]{message} !~ m{read/write dependencies};

		$seen{ssi}++;
		return on_both($client, 'ROLLBACK');
	}
	push @prepared, $1 if $sql =~ /^PREPARE TRANSACTION '(.*)'/;
	conclude($client, $one_row, @results);

	# Heap queues for the version that it read, but not for the later ones that KEY SHARE also locks.
	my $version_matters = $sql =~ /KEY SHARE/ || ($sql =~ /^UPDATE child/ && $client->{level} =~ /REP/);

	give_way() if !$results[0] && $version_matters && !waiter_is_queued();
	return;
}

sub resume_waiter
{
	my $client  = $waiter or return;
	my @results = map { settle($client->{$_}) } @sides;

	return if !grep { defined } @results;
	undef $waiter;
	return conclude($client, 1, @results);
}

sub unblocked_clients
{
	return grep { !$waiter || $_ != $waiter } @clients;
}

sub end_transactions
{
	while (@prepared || grep { $_->{acikv}->in_transaction } unblocked_clients())
	{
		my ($open) = grep { $_->{acikv}->in_transaction } unblocked_clients();

		$open ? run($open, 'COMMIT') : run(pick(unblocked_clients()), finish_prepared());
		resume_waiter();
	}
	return;
}

# A rebuild needs the table to itself, but must keep what an older snapshot and its own transaction
# see.  Both transactions stay open for the steps that follow.
sub rebuild
{
	my ($sleeper, $builder) = @clients;

	end_transactions();
	$ids = pick(2, 4, 16);
	$builder->{level} = '';
	run($sleeper, begin_transaction($sleeper));
	run($builder, pick(@on_one_row), 1) for 1 .. 10;
	run($builder, 'VACUUM FULL t') if rand() < 0.3;
	run($builder, begin_transaction($builder) . '; SET CONSTRAINTS ALL IMMEDIATE');
	run($builder, pick(@on_one_row), 1) for 1 .. 3;
	return run($builder, pick(@rebuilds));
}

# A run goes on until it has had all of these, within reason.
my @required = ('waits', 'ssi', 'VACUUM', 'CLUSTER', 'CLOSE', 'PREPARE', map { "error $_" } qw(23503 23505 40001 55P03));

srand $seed;
my $agreed = eval {
	for my $step (1 .. 5 * $steps)
	{
		last if $step > $steps && !grep { !$seen{$_} } @required;

		my $client = pick(unblocked_clients());

		$step % 150 ? run($client, choose($client)) : rebuild();
		resume_waiter();
		shift @history while @history > 150;
	}
	end_transactions();
	1;
};
ok($agreed, "acikv and heap agree on $steps statements from seed $seed") or diag join "\n", @history, $@;
ok($seen{$_}, "the run included: $_") for @required;

$node->restart;
is($node->digest("acikv.$_"), $node->digest("heap.$_"), "$_ is the same after a restart")
  for qw(t child bulk);
$node->indexes_agree_ok('acikv.t', [ 'id > 0', 'code > 0', 'class = 1' ], 'the indexes agree');
$node->store_sound_ok('the store is sound');

done_testing();
