# Maintenance that gets its lock from COMMIT PREPARED runs while the set is applied.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main',
	conf => "acikv.cache_size = 4MB\nmax_prepared_transactions = 1\nacikv.persist_interval = 20ms\nallow_in_place_tablespaces = on");

$node->sql("CREATE TABLESPACE elsewhere LOCATION ''");

sub work
{
	my ($table) = @_;
	return qq{
		UPDATE $table SET n = 1 WHERE k % 2 = 0;
		UPDATE $table SET n = 2, big = big || 'x' WHERE k % 4 = 0;
		UPDATE $table SET k = -k WHERE k % 3 = 0;
		INSERT INTO $table SELECT g, 0, repeat('y', 200) FROM generate_series(20001, 40000) g;
		UPDATE $table SET k = k + 100000 WHERE k > 39000;
		DELETE FROM $table WHERE k % 7 = 0;};
}

sub create
{
	my ($table, $method) = @_;
	$node->sql(
		qq{
		CREATE TABLE $table (k int PRIMARY KEY, n int, v text, big text) USING $method;
		ALTER TABLE $table ALTER big SET STORAGE EXTERNAL;
		INSERT INTO $table SELECT g, 0, repeat('x', 200), CASE WHEN g % 100 = 0 THEN repeat(md5(g::text), 200) END
			FROM generate_series(1, 20000) g});
	return;
}

create('h', 'heap');
my $totals = 'SELECT count(*), sum(hashtext(r::text)) FROM t r';
my $before = $node->sql($totals =~ s/FROM t/FROM h/r);
$node->sql(work('h'));
my $after = $node->digest('h');

for my $old_snapshot (0, 1)
{
	for my $command ('VACUUM FULL t', 'CLUSTER t USING t_pkey', 'REINDEX TABLE t',
		'CREATE INDEX ON t (n, k)', 'ALTER TABLE t SET TABLESPACE elsewhere')
	{
		create('t', 'acikv');
		my $reader = $old_snapshot && $node->session('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
		my $session = $node->session;

		$node->sql('BEGIN;' . work('t') . "PREPARE TRANSACTION 'p'");
		$node->block_on('relation', $session, $command);
		$node->sql("COMMIT PREPARED 'p'");
		$session->query_safe('SELECT 1');
		$session->quit;
		if ($reader)
		{
			is($reader->query_safe($totals), $before, "$command: the old rows");
			$reader->quit;
		}
		else
		{
			$node->crash;
		}
		is($node->digest('t'), $after, "$command: the new rows");
		$node->indexes_agree_ok('t', ['k > -99999'], "$command: the indexes");
		$node->store_sound_ok("$command: the store");
		$node->sql('DROP TABLE t');
	}
}

done_testing();
