# Running without the library preloaded, and removing the extension.
use strict;
use warnings;

use AcikvNode;
use Copies;
use File::Path qw(rmtree);
use Test::More;

my $node = AcikvNode->launch('main', conf => 'max_prepared_transactions = 1');
create_tables($node);

sub preload
{
	my ($libraries) = @_;
	$node->append_conf('postgresql.conf', "shared_preload_libraries = '$libraries'");
	$node->restart;
	return;
}

$node->sql("BEGIN; DELETE FROM t WHERE k > 900; PREPARE TRANSACTION 'p'");
my $rows = $node->digest('t', 'k <= 900');
preload('');
$node->sql("COMMIT PREPARED 'p'");

my $unloaded = qr/ERROR:  55000: .*acikv.*shared_preload_libraries = 'acikv'/s;
refused_ok($node, $unloaded, 'not preloaded');
$node->messages_like($_, $unloaded, "not preloaded: $_")
  for (
	'CREATE TABLE new (k int) USING acikv',
	'ALTER TABLE h SET ACCESS METHOD acikv',
	'ALTER TABLE t SET ACCESS METHOD heap',
	'UPDATE t SET v = NULL',
	'TRUNCATE t',
	'CREATE INDEX ON t (v)',
	'VACUUM FULL t',
	'SELECT acikv_persist()',
	"SELECT acikv_table_size('t')",
	'SELECT * FROM acikv_verify()',
	'TABLE pg_stat_acikv');
unlike($node->messages('VACUUM (FREEZE, ANALYZE)'), qr/ERROR/, '... but a whole database is vacuumed');
$node->sql('DROP TABLE doomed');
$node->crash;

preload('acikv');
is($node->digest('t'), $rows, 'with the library back, so are the rows, and the prepared commit');
$node->store_sound_ok('the table dropped meanwhile leaves no keyspace behind');

$node->messages_like('DROP EXTENSION acikv', qr/2BP01.*table t depends/s,
	'the extension cannot go while a table uses it');
$node->sql("UPDATE t SET v = (SELECT string_agg(md5(g::text), '') FROM generate_series(1, 999) g)
	WHERE k = 2");
$rows = $node->digest('t');
$node->sql('ALTER TABLE t SET ACCESS METHOD heap; DROP EXTENSION acikv');
$node->sql_is('CREATE TABLE plain (k int); DROP TABLE plain; CHECKPOINT; SELECT count(*) FROM t',
	900, 'the server works with the library and without the extension');

preload('');
rmtree($node->store_directory);
$node->crash;
is($node->digest('t'), $rows, 'the converted table needs neither the library nor the store');
$node->indexes_agree_ok('t', ['k > 0'], '... nor does its index');
is($node->messages('VACUUM (FREEZE, ANALYZE)'), '', '... nor does anything else');

$node->sql('CREATE EXTENSION acikv');
preload('acikv');
$node->sql('ALTER TABLE t SET ACCESS METHOD acikv');
$node->crash;
is($node->digest('t'), $rows, 'the extension can be installed again');

done_testing();
