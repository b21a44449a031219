# A database made from a template has its own copy of the rows.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main');
my $contents = q{
	SET enable_seqscan = off;
	SELECT count(*), sum(k), md5(string_agg(v, '' ORDER BY k)) FROM t WHERE k > 0;
	TABLE u};

$node->sql('CREATE DATABASE origin');
$node->sql(
	q{
	CREATE EXTENSION acikv;
	CREATE TABLE t (k int PRIMARY KEY, v text) USING acikv;
	CREATE UNLOGGED TABLE u USING acikv AS SELECT 7;
	INSERT INTO t SELECT k, (SELECT string_agg(md5(k || '.' || g), '') FROM generate_series(1, k) g)
	FROM generate_series(1, 300) k;
	DELETE FROM t WHERE k % 3 = 0}, 'origin');
my $original = $node->sql($contents, 'origin');

$node->sql('SELECT acikv_persist()');
my $used = $node->statistic('used_bytes');

for my $strategy (qw(wal_log file_copy))
{
	is( $node->messages(
			"CREATE DATABASE $strategy TEMPLATE origin STRATEGY $strategy;
			CREATE DATABASE second TEMPLATE $strategy STRATEGY $strategy"),
		'', "$strategy: no warning");
	is($node->sql($contents, $_), $original, "$strategy: $_ has the rows") for $strategy, 'second';
	$node->sql('INSERT INTO t SELECT k + 1, v FROM t WHERE k % 3 = 2; DELETE FROM u', $strategy);
	is($node->sql('SELECT count(*) FROM t', $strategy), 300, "$strategy: the copy can be written");
	is($node->sql($contents, 'origin'), $original, "$strategy: ... apart from its template");
	$node->sql('DROP DATABASE second');
}

$node->sql('CREATE DATABASE last TEMPLATE origin');
$node->crash;
is($node->sql($contents, 'last'), $original =~ s/\n7$//r, 'a copy is durable at once');
$node->store_sound_ok('the store is sound');
$node->sql("DROP DATABASE $_") for qw(wal_log file_copy last);
$node->space_returns_ok($used + 65536, 'dropping the copies frees their space');

done_testing();
