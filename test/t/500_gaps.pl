# Ordered scans leap dead index entries, whatever snapshots are held, and miss no row by it.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch(
	'gaps', conf => q{
	default_table_access_method = acikv
	max_prepared_transactions = 2
	enable_seqscan = off
	enable_bitmapscan = off
	enable_sort = off
	jit = off});
$node->sql(
	q{
	CREATE TYPE state AS ENUM ('new', 'retry', 'done');
	CREATE FUNCTION entries_read() RETURNS numeric LANGUAGE sql AS
		$$ SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index
		WHERE indrelid = to_regclass('q') $$;
	CREATE FUNCTION work_of(query text) RETURNS numeric LANGUAGE plpgsql AS $$
	DECLARE before numeric := entries_read();
	BEGIN EXECUTE query; RETURN entries_read() - before; END $$;
	CREATE PROCEDURE repeat(times int, statement text) LANGUAGE plpgsql AS $$ BEGIN
		FOR i IN 1 .. times LOOP EXECUTE statement USING i; COMMIT; END LOOP;
	END $$});

my ($main, $other, $old) = map { Connection->new($node) } 1 .. 3;

sub work_of { return $main->query("SELECT work_of(\$q\$$_[0]\$q\$)"); }

sub new_queue
{
	my ($index) = @_;
	$old->query('ROLLBACK') if $old->in_transaction;
	$main->query(
		qq{DROP TABLE IF EXISTS q;
		CREATE TABLE q (id bigint, priority smallint, name text, state state DEFAULT 'new', due date);
		INSERT INTO q SELECT g, g % 3, 'queue ' || g % 2, 'new', date '2000-01-01' + g / 700
			FROM generate_series(1, 3000) g;
		CREATE INDEX q_order ON q $index});

	# With an XID, it holds back the xmin of every later snapshot too.
	$old->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id()');
}

sub ids_by
{
	my ($session, $index_scans, $clauses) = @_;
	my $ids = $session->query(
		"SET enable_indexscan = $index_scans;
		SELECT count(*), sum(id) FROM (SELECT id FROM q $clauses OFFSET 0) rows; RESET enable_indexscan");
	return $ids;
}

# Each kind of queue: its index, and the clauses that find its head.
my @queues = (
	[ '(id)',                          'ORDER BY id' ],
	[ '(id)',                          'WHERE id > 5 ORDER BY id' ],
	[ '(id DESC)',                     'WHERE id > 5 ORDER BY id DESC' ],
	[ "(id) WHERE state < 'done'",     "WHERE state < 'done' ORDER BY id" ],
	[ '(due)',                         "WHERE due < '2001-01-01' ORDER BY due" ],
	[ '(name, id)',                    "WHERE name = 'queue 1' ORDER BY id" ],
	[ '(priority, id) INCLUDE (name)', 'WHERE priority = 2 ORDER BY id' ],
	[ '(priority DESC, due, id)',      "WHERE due < '2001-01-01' ORDER BY priority DESC, due, id" ],
	[ '(state, name, id)',             "WHERE state = 'new' AND name = 'queue 0' ORDER BY id" ]);
for my $queue (@queues)
{
	my ($index, $clauses) = @$queue;
	my $head = "SELECT ctid FROM q $clauses LIMIT 1 FOR UPDATE SKIP LOCKED";
	my $take = $index =~ /WHERE/ ? "UPDATE q SET state = 'done'" : 'DELETE FROM q';

	new_queue($index);
	my $before = ids_by($main, 'off', $clauses);

	$main->query("CALL repeat(900, \$\$$take WHERE ctid = ($head)\$\$)");
	cmp_ok(work_of($head), '<=', 10, "$index, $clauses: the head is found at once");
	is(ids_by($main, 'on', $clauses), ids_by($main, 'off', $clauses), '... and the rest follows');
	is(ids_by($old, 'on', $clauses), $before, '... and an old snapshot sees what was taken');
}

# Urgent jobs come and go ahead of a long dead stretch.
new_queue('(priority, id)');
my $head = 'SELECT ctid FROM q ORDER BY priority, id LIMIT 1';
$main->query("CALL repeat(2500, 'DELETE FROM q WHERE ctid = ($head)')");
$main->query(
	"CALL repeat(5, 'INSERT INTO q SELECT 3000 + 100 * \$1 + g, g % 2 FROM generate_series(0, 99) g')");
$main->query("CALL repeat(300, 'INSERT INTO q VALUES (4000 + \$1, 0)')");
$main->query('DELETE FROM q WHERE ctid = ANY (ARRAY(SELECT ctid FROM q WHERE id > 3000))');
cmp_ok(work_of($head), '<=', 820, 'new jobs cost a scan only their own entries');
$main->query('SELECT pg_current_xact_id()');
cmp_ok(work_of($head), '<=', 10, '... and only once');

# A queue on id whose first 1000 jobs are a gap.
my $first = 'SELECT id FROM q ORDER BY id LIMIT 1';

sub learn
{
	$main->query("CALL repeat(3, 'SELECT pg_current_xact_id(), ($first)')");
}

sub queue_with_gap
{
	new_queue('(id)');
	$main->query('DELETE FROM q WHERE id <= 1000');
	learn();
}

queue_with_gap();
is(work_of('SELECT min(id) FROM q'), 1, 'min() leaps a gap');
is(work_of('SELECT FROM q WHERE id < 900'), 0, '... and so does a sweep that finds nothing');
is($main->query('SELECT count(*) FROM q WHERE id = ANY (ARRAY[5, 1500])'), 1, 'arrays are left alone');
is( $main->query(
		'BEGIN; DECLARE c SCROLL CURSOR FOR SELECT id FROM q ORDER BY id;
		MOVE 3 c; FETCH BACKWARD 5 c; COMMIT'),
	"1002\n1001",
	'a cursor can still turn round');
for my $begin ('BEGIN ISOLATION LEVEL SERIALIZABLE', 'BEGIN; SET LOCAL acikv.concurrency = ss2pl')
{
	$main->query($begin);
	is(work_of($first), 1001, "$begin reads every entry");
	$main->query('COMMIT');
}

$other->query('INSERT INTO q VALUES (500)');
is($main->query($first), 500, 'a row that is added in a gap is found');
cmp_ok(work_of('SELECT FROM q ORDER BY id LIMIT 2'), '<=', 3, '... and both halves remain');
$other->query('UPDATE q SET id = 400 WHERE id = 2000');
is($main->query($first), 400, 'so is a row that moves there');
$other->query("COPY q (id) FROM PROGRAM 'echo 300'");
is($main->query($first), 300, 'so is one that is copied in');
is($main->query("BEGIN; INSERT INTO q VALUES (200); $first; ROLLBACK"),
	200, 'a transaction finds its own');
$other->query("BEGIN; INSERT INTO q VALUES (100); PREPARE TRANSACTION 'p'");
learn();
$other->query("COMMIT PREPARED 'p'");
is($main->query($first), 100, 'a prepared row is found once it is committed');

# Deletes that may yet be taken back, and inserts that have been.
queue_with_gap();
$other->query('BEGIN; DELETE FROM q WHERE id <= 1500');
$other->query($first) for 1 .. 3;
learn();
$other->query('ROLLBACK');
is($main->query($first), 1001, 'a delete that is rolled back makes no gap');
$other->query('BEGIN; INSERT INTO q SELECT generate_series(-500, 0); ROLLBACK');
learn();
is(work_of($first), 1, 'inserts that are rolled back make one');

$other->query("BEGIN ISOLATION LEVEL REPEATABLE READ; $first");
$main->query('DELETE FROM q WHERE id <= 1020');
learn();
is($other->query($first), 1001, 'a snapshot sees what was deleted just after it');
is($other->query("SELECT work_of('$first'); COMMIT"), 1, '... and still leaps the older gap');

# A row is in the table, and waits in another index's expression before it reaches this index.
$main->query(
	q{CREATE FUNCTION gate(id bigint) RETURNS int IMMUTABLE LANGUAGE plpgsql AS
	$$ BEGIN IF id = 77 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN 0; END $$});
for my $watched ('before', 'after')
{
	new_queue('(gate(id))');
	$main->query('CREATE INDEX ON q (id); DELETE FROM q WHERE id BETWEEN 1 AND 50');
	learn() if $watched eq 'before';
	$main->query('DELETE FROM q WHERE id <= 1000; SELECT pg_advisory_lock(1)');
	$other->start('INSERT INTO q VALUES (77)');
	$node->wait_until("SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'advisory'");
	learn();
	is(work_of($first), 1, "a gap first seen $watched an insert began covers the entry's place");
	$main->query('SELECT pg_advisory_unlock(1)');
	$other->finish;
	is($main->query($first), 77, '... and the row is found all the same');
}

# A watch that is born in a transaction which has added rows.
new_queue('(id)');
$main->query('DELETE FROM q WHERE id <= 1000');
$main->query("CALL repeat(3, 'WITH new AS (INSERT INTO q VALUES (5000) RETURNING 1) SELECT ($first) FROM new')");
learn();
is(work_of($first), 1, 'a worker that adds a job before it takes one gets gaps too');

# Keys that are too long for a place, and nulls.
new_queue('(name NULLS FIRST, id)');
$main->query("UPDATE q SET name = NULL WHERE id <= 500; DELETE FROM q WHERE id <= 2900");
my $by_name = 'SELECT id FROM q ORDER BY name NULLS FIRST, id LIMIT 1';
$main->query("CALL repeat(3, 'SELECT pg_current_xact_id(), ($by_name)')");
is(work_of($by_name), 1, 'a gap spans nulls');
$other->query("INSERT INTO q (id, name) VALUES (1, repeat('a', 2000))");
is($main->query($by_name), 1, 'a long key is found in a gap');
$other->query('INSERT INTO q (id) VALUES (2)');
is($main->query($by_name), 2, 'so is a null');

my %changes = (
	TRUNCATE      => 'TRUNCATE q',
	REINDEX       => 'REINDEX TABLE q',
	'VACUUM FULL' => 'VACUUM FULL q',
	'a new type'  => 'ALTER TABLE q ALTER id TYPE int',
	'a new index' => 'DROP INDEX q_order; CREATE INDEX ON q (id)',
	'a REINDEX that is rolled back' => 'BEGIN; REINDEX TABLE q; INSERT INTO q VALUES (9); ROLLBACK');
for my $change (sort keys %changes)
{
	queue_with_gap();
	$old->query('ROLLBACK');
	$other->query($changes{$change});
	$other->query('INSERT INTO q VALUES (10)');
	is($main->query($first), 10, "no gap is wrong after $change");
}

# What a session has learnt of an index must go with the index.
$old->query('ROLLBACK') if $old->in_transaction;
$node->sql_is(
	q{
	CREATE TABLE undone (id int);
	BEGIN;
	ALTER TABLE undone ADD name text;
	CREATE INDEX ON undone (name);
	SAVEPOINT s; INSERT INTO undone SELECT g, 'a' || g FROM generate_series(1, 100) g; ROLLBACK TO s;
	SELECT min(name) FROM undone \gset
	INSERT INTO undone VALUES (1, 'x');
	ROLLBACK;
	ALTER TABLE undone ADD n int;
	INSERT INTO undone VALUES (5, 12345678), (6, 22345678) RETURNING id},
	"5\n6", 'a column takes the place of an indexed one that was rolled back');
$node->sql_is(
	q{
	CREATE TABLE documents (id int, body jsonb);
	CREATE INDEX partial ON documents (id) WHERE body - 'x' <> '{}';
	INSERT INTO documents SELECT g, '{"a": 1}' FROM generate_series(1, 200) g;
	DELETE FROM documents WHERE id < 200;
	SELECT id FROM documents WHERE body - 'x' <> '{}' ORDER BY id LIMIT 1;
	INSERT INTO documents VALUES (300, '{"a": 1}');
	DROP INDEX partial;
	INSERT INTO documents VALUES (301, '1') RETURNING id},
	"200\n301", "a dropped index's predicate is not evaluated");
$node->sql_is(
	q{
	CREATE TYPE phase AS ENUM ('new', 'done');
	ALTER TYPE phase ADD VALUE 'running' BEFORE 'done';
	ALTER TYPE phase ADD VALUE 'held' BEFORE 'running';
	CREATE TABLE jobs (id int PRIMARY KEY, phase phase);
	CREATE INDEX ON jobs (phase);
	INSERT INTO jobs SELECT g, 'new' FROM generate_series(1, 200) g;
	UPDATE jobs SET phase = 'done' WHERE id < 200;
	SELECT id FROM jobs WHERE phase >= 'new' ORDER BY phase LIMIT 1;
	BEGIN;
	UPDATE jobs SET phase = 'held' WHERE id = 200;
	ALTER TABLE jobs ALTER phase TYPE text;
	DROP TYPE phase;
	COMMIT;
	SELECT phase FROM jobs WHERE id = 200},
	"200\nheld", "a transaction commits though it has dropped the type of its new rows' key");

new_queue('(id)');
$main->query('SELECT acikv_persist()');
$main->query('DELETE FROM q WHERE id <= 1000');
learn();
$node->crash_with_wal_ahead;
$node->sql_is($first, 1, 'rows that a crash brings back are found');

done_testing();
