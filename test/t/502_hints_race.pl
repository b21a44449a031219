# Workers fill and drain a queue beside VACUUM and persists.  Every job must be taken exactly once,
# and scans that go by hints must agree with sequential ones under the same snapshot.
use strict;
use warnings;

use AcikvNode;
use Connection;
use PostgreSQL::Test::Utils;
use Test::More;

my $clients      = 6;
my $transactions = $ENV{ACIKV_RACE_TRANSACTIONS} // 1500;

my $node = AcikvNode->launch(
	'race', conf => q{
	acikv.persist_interval = 200ms
	default_table_access_method = acikv
	enable_seqscan = off
	enable_bitmapscan = off
	enable_sort = off
	jit = off});
$node->sql(
	q{
	CREATE SEQUENCE ids;
	CREATE TABLE added (id bigint);
	CREATE TABLE taken (id bigint);
	CREATE FUNCTION digest(clauses text, by_index bool) RETURNS text STABLE LANGUAGE plpgsql
	SET enable_indexscan = on SET enable_seqscan = on AS $$
	DECLARE result text;
	BEGIN
		PERFORM set_config('enable_indexscan', by_index::text, true),
			set_config('enable_seqscan', (NOT by_index)::text, true);
		EXECUTE format('SELECT (count(*), sum(id)) FROM (SELECT id FROM q %s OFFSET 0) rows', clauses)
			INTO result;
		RETURN result;
	END $$});

# Jobs land all over the dead stretches: in any lane, with slots that are mostly near the head.
my @orders = (
	'WHERE NOT done ORDER BY id',
	'ORDER BY lane DESC, slot, id',
	'WHERE lane = 1 ORDER BY slot, id',
	'ORDER BY slot');
my $add = q{
	\set lane random(0, 2)
	\set back random_exponential(0, 400, 20)
	\set rows random(1, 3)
	WITH new AS (INSERT INTO q SELECT id, :lane, id / 10 - :back
		FROM (SELECT nextval('ids') id FROM generate_series(1, :rows)) ids RETURNING id)
	INSERT INTO added TABLE new;};

sub take
{
	my ($clauses) = @_;
	return qq{
	WITH old AS (DELETE FROM q WHERE id = ANY (ARRAY(SELECT id FROM q $clauses LIMIT 3 FOR UPDATE SKIP LOCKED))
		RETURNING id)
	INSERT INTO taken TABLE old;};
}

my $agree = join '',
  map { "SELECT 1 / (digest('$_', true) = digest('$_', false))::int;\n" } @orders;
my @scripts = (
	[ 30, $add ],
	map({ [ 8, take($_) ] } @orders),
	[ 3, "BEGIN;$add\n" . take($orders[1]) . "\n${agree}COMMIT;" ],
	[ 3, "BEGIN;$add\n" . take($orders[0]) . "\n\\sleep 1 ms\nROLLBACK;" ],
	[   5,
		'UPDATE q SET slot = slot - 3, done = true
		WHERE id = (SELECT id FROM q WHERE NOT done ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED);'
	],
	[ 4, $agree ],
	[ 1, "BEGIN ISOLATION LEVEL REPEATABLE READ;\n$agree\\sleep 5 ms\n${agree}COMMIT;" ],
	[ 1, "\\set chance random(1, 10)\n\\if :chance = 1\nVACUUM (SKIP_LOCKED) q;\n\\endif" ]);
my $folder = PostgreSQL::Test::Utils::tempdir();
append_to_file("$folder/$_", $scripts[$_][1]) for 0 .. $#scripts;

my $old = Connection->new($node);
for my $held ('no old snapshot', 'an old snapshot')
{
	$node->sql(
		q{
		DROP TABLE IF EXISTS q;
		TRUNCATE added, taken;
		CREATE TABLE q (id bigint PRIMARY KEY, lane int, slot bigint, done bool DEFAULT false);
		CREATE INDEX ON q (id) WHERE NOT done;
		CREATE INDEX ON q (lane DESC, slot, id);
		CREATE INDEX ON q (slot)});
	$old->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id()')
	  if $held eq 'an old snapshot';

	my ($output, $errors) = run_command(
		[
			qw(pgbench -n -M prepared --random-seed=1 -j 2),
			'-c', $clients, '-t', $transactions,
			map({ ('-f', "$folder/$_\@$scripts[$_][0]") } 0 .. $#scripts),
			$node->connstr('postgres')
		]);
	my $total = $clients * $transactions;

	like($errors . $output, qr{processed: $total/$total\n}, "with $held, scans agree");
	$node->sql(take($orders[3]) =~ s/LIMIT 3//r);
	$node->sql_is(
		'SELECT count(*) > 1000, count(*) = count(DISTINCT id) FROM taken',
		't|t', '... no job is taken twice');
	is($node->digest('taken'), $node->digest('added'), '... and none is left');
}

done_testing();
