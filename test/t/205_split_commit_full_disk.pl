# A commit that a persist has split must be recovered in the room that it had.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $rows = 60000;

# Some rows are too large for a leaf.
my $size = 'CASE WHEN g % 100 = 0 THEN 7000 ELSE 1000 END';

sub limit_files { system_or_bail('prlimit', "--pid=$$", "--fsize=$_[0]:") }

sub try_case
{
	my ($name, $conf) = @_;
	my $node = AcikvNode->launch($name, conf => "acikv.cache_size = 4MB\nmax_wal_size = 1GB\n$conf");

	$node->sql(
		q{
		CREATE TABLE t (k int, v text) USING acikv;
		ALTER TABLE t ALTER v SET STORAGE PLAIN;
		CREATE TABLE other (k int) USING acikv;
		INSERT INTO other VALUES (1); SELECT acikv_persist()});

	# This persists once, as the timer might, when most of the rows are applied.
	my $timer = $node->session;
	$timer->query_until(
		qr/sent/, qq{\\echo sent
		DO \$\$ BEGIN
			WHILE acikv_table_size('t') < $rows * 1000 * 0.8 LOOP END LOOP;
			PERFORM acikv_persist();
		END \$\$;
		});
	$node->sql("INSERT INTO t SELECT g, repeat('x', $size) FROM generate_series(1, $rows) g");
	$timer->query('SELECT 1');
	$timer->quit;
	is($node->statistic('commits_at_risk'), 0, "$name: the commit is durable");
	$node->stop('immediate');

	limit_files(-s $node->store_directory . '/store');
	my $started = $node->start(fail_ok => 1);
	limit_files('unlimited');
	ok($started, "$name: the server starts on a full disk") or return;
	$node->sql_is("TABLE other; SELECT count(*) FROM t AS t (g, v) WHERE v = repeat('x', $size)",
		"1\n$rows", "$name: all rows are there");
	$node->store_sound_ok("$name: the store is sound");
	$node->stop('immediate');
	return;
}

try_case('weak',   '');
try_case('logged', 'acikv.wal = on');

done_testing();
