# The short path finds a unique key's row again without its index, and never the wrong row.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch('bookmarks', conf => 'default_table_access_method = acikv');
$node->sql(
	q{
	CREATE TABLE t (k bigint PRIMARY KEY, name text UNIQUE, n int);
	CREATE INDEX ON t (n);
	INSERT INTO t SELECT g, 'name ' || g, 0 FROM generate_series(1, 2000) g;
	CREATE TABLE pair (a int, b numeric, n int, UNIQUE (a, b));
	INSERT INTO pair VALUES (1, 2.0, 12), (2, 1.0, 21);
	CREATE TABLE part (k int, live bool, n int);
	CREATE UNIQUE INDEX ON part (k) WHERE live;
	INSERT INTO part VALUES (1, true, 1);
	SELECT acikv_persist()});
my ($main, $other) = map { Connection->new($node) } 1 .. 2;
my $upsert = 'INSERT INTO t VALUES (%d) ON CONFLICT (k) DO UPDATE SET n = t.n + 1 RETURNING k, n';

# The scans of the primary key that a statement counts, and whether it reads a page of that index.
sub index_use
{
	my ($statement) = @_;
	my $counts = "SELECT pg_stat_get_xact_numscans('t_pkey'::regclass),
		pg_stat_get_xact_blocks_fetched('t_pkey'::regclass)";
	my @before = split /\|/, $main->query("BEGIN; $counts");

	$main->query($statement);
	my @after = split /\|/, $main->query("$counts; COMMIT");
	return ($after[0] - $before[0]) . ($after[1] > $before[1] ? ' read' : ' unread');
}

is(index_use('SELECT n FROM t WHERE k = 1'), '1 read',   'the first search reads the index');
is(index_use('SELECT n FROM t WHERE k = 1'), '1 unread', 'the next does not, and counts all the same');
$other->query('UPDATE t SET n = 1 WHERE k = 1');
is(index_use('SELECT n FROM t WHERE k = 1'), '1 unread', 'an update that moves the row moves its bookmark');
$main->query(sprintf $upsert, 1);
is(index_use('INSERT INTO t VALUES (1) ON CONFLICT (k) DO NOTHING'), '1 unread', 'so does an upsert');

$main->query("SELECT FROM t WHERE k = 2; SELECT FROM t WHERE name = 'name 2'");
$other->query("UPDATE t SET k = -2 WHERE k = 2");
is($main->query('SELECT k FROM t WHERE k = 2'), '', 'a row whose key has changed is not found by the old one');
is($main->query("SELECT k FROM t WHERE name = 'name 2'"), -2, '... but by another key');
$other->query('UPDATE t SET k = -3 WHERE k = 3');
is($main->query(sprintf $upsert, 3), '3|', '... and is not in the way of an upsert');

$main->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM t WHERE k = 4');
$other->query('UPDATE t SET n = 44 WHERE k = 4');
is($main->query('SELECT n FROM t WHERE k = 4'), 0, 'an old snapshot finds the row where it was');
$other->query('DELETE FROM t WHERE k = 4');
$main->query('INSERT INTO t VALUES (4, NULL, 1)');
is($main->query('SELECT n FROM t WHERE k = 4'), "0\n1", '... and beside its own row with that key');
$main->query('ROLLBACK');

$other->query('BEGIN; UPDATE t SET n = 55 WHERE k = 5');
is($main->query('SELECT n FROM t WHERE k = 5'), 0, 'an uncommitted move hides nothing');
$other->query('ROLLBACK; BEGIN; UPDATE t SET n = 56 WHERE k = 5; ROLLBACK');
is($main->query(sprintf $upsert, 5), '5|1', 'nor does one that was rolled back');

$other->query('BEGIN; DELETE FROM t WHERE k = 5');
$main->start('INSERT INTO t VALUES (5, NULL, 9) ON CONFLICT (k) DO NOTHING RETURNING n');
$node->wait_until('SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted)');
$other->query('COMMIT');
is_deeply($main->finish->{rows}, [9], 'an upsert waits for a delete of the bookmarked row');

is( $main->query(
		join ';', map { "SELECT n FROM pair WHERE a = $_->[0] AND b = $_->[1]" }
		  ([ 1, '2.0' ], [ 2, '1.0' ], [ 1, '2.00' ], [ 1, 1 ], [ 1, 'NULL' ]) x 2),
	"12\n21\n12\n12\n21\n12",
	'keys of two columns, and equal values with other bytes');

my $live = 'SELECT n FROM part WHERE k = 1 AND live';
$main->query("SET enable_seqscan = off; SET enable_bitmapscan = off; $live");
$main->query('UPDATE part SET live = false WHERE k = 1 AND live');
is($main->query($live), '', 'a row that has left a partial index is not found through it');

$main->query('SELECT FROM t WHERE k = 7');
$main->query('DELETE FROM t WHERE k = 6');
$main->query('VACUUM FULL t');
is($main->query('SELECT name FROM t WHERE k = 7'), 'name 7', 'rows are found after they are numbered anew');

done_testing();
