# A scan that leaps gaps checks its keys itself, and must find what a sequential scan finds.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch('scan_keys', conf => "enable_seqscan = off\nenable_bitmapscan = off");
my ($main, $old) = map { Connection->new($node) } 1 .. 2;

srand(1);
sub pick { return $_[ rand @_ ]; }

# The growth of one of the index's counters while a query runs, and the query's result.
sub counting
{
	my ($counter, $query) = @_;
	my $read = "SELECT pg_stat_get_xact_$counter('t_order'::regclass)";
	my ($before, $result, $after) = split /\n/, $main->query("$read; $query; $read");

	return ($after - $before, $result);
}

# Deletes rows that an old snapshot keeps, and has scans learn of that.
sub make_gaps
{
	my ($doomed) = @_;

	$old->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id()');
	$main->query("DELETE FROM t WHERE $doomed");
	$main->query("SELECT pg_current_xact_id(), (SELECT count(*) FROM t WHERE a $_)")
	  for ('IS NULL', 'IS NOT NULL') x 3;
}

sub condition_on
{
	my ($column) = @_;
	my $value = $column eq 'b' ? "'" . pick('a' .. 'f') . "'" : int(rand 7) . pick('', '', '::int2', '::int8');

	return "$column IS " . pick('NULL', 'NOT NULL') if rand() < 0.2;
	return "$column " . pick(qw(= = = < <= > >=)) . " $value";
}

for my $columns ('a, b, c', 'a DESC, b NULLS FIRST, c DESC NULLS LAST', 'a NULLS FIRST, b DESC, c')
{
	my (@wrong, $leapt);

	$main->query(
		qq{CREATE TABLE t USING acikv AS
			SELECT g, nullif(g % 6, 0) a, nullif(chr(97 + g / 6 % 5), 'a') b, nullif(g / 30 % 5, 0)::int8 c
			FROM generate_series(1, 12000) g;
		CREATE INDEX t_order ON t ($columns)});
	make_gaps('abs(hashint4(g % 150)) % 3 = 0');
	for (1 .. 150)
	{
		my $query = 'SELECT count(*), sum(g) FROM t WHERE ' . join ' AND ',
		  map { condition_on(pick(qw(a b c))) } 0 .. rand 4;
		my ($entries, $result) = counting('tuples_returned', $query);
		my $plainly = "SET LOCAL enable_indexscan = off; SET LOCAL enable_seqscan = on; $query";

		push @wrong, $query if $result ne $main->query($plainly);
		$leapt++ if $entries > 0 && $entries < (split /\|/, $old->query($plainly))[0];
	}
	is_deeply(\@wrong, [], "($columns): each scan finds the right rows");
	cmp_ok($leapt, '>=', 50, '... and many leap');
	$old->query('ROLLBACK');
	$main->query('DROP TABLE t');
}

$main->query(
	q{CREATE TABLE t USING acikv AS SELECT a, b FROM generate_series(1, 3) a, generate_series(1, 40000) b;
	CREATE INDEX t_order ON t (a, b)});
make_gaps('a = 1 AND b <= 1000');
for ([ 'b = 500', 2 ], [ 'a > 0 AND b BETWEEN 20000 AND 20009', 30 ], [ 'a = 1 AND b > 5 AND b > 39990', 10 ])
{
	my ($condition, $rows) = @$_;
	my ($pages, $result) = counting('blocks_fetched', "SELECT count(*) FROM t WHERE $condition");

	is($result, $rows, "$condition: the rows are found");
	cmp_ok($pages, '<=', 30, '... in few of the 300 pages');
}

done_testing();
