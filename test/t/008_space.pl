# Dropped tables and databases give their space back, crash or no crash.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch(
	'main',
	conf => q{
	allow_in_place_tablespaces = on
	max_prepared_transactions = 2});
$node->sql('CREATE TABLE kept USING acikv AS SELECT generate_series(1, 1000) AS k');
my $kept = $node->digest('kept');

# The big table takes 4 MB.
my $big = "TABLE big USING acikv AS SELECT repeat('x', 1000) AS v FROM generate_series(1, 4000)";
my $little = $node->statistic('used_bytes') + 1_000_000;

$node->sql("CREATE $big; SELECT acikv_persist()");
cmp_ok($node->statistic('used_bytes'), '>', $little + 2_000_000, 'the big table takes space');
$node->sql('DROP TABLE big');
$node->space_returns_ok($little, 'DROP');

$node->sql("CREATE $big; TRUNCATE big");
$node->space_returns_ok($little, 'TRUNCATE');
$node->sql("DROP TABLE big; CREATE $big; ALTER TABLE big SET ACCESS METHOD heap");
$node->space_returns_ok($little, 'SET ACCESS METHOD heap');
$node->sql("DROP TABLE big; BEGIN; CREATE $big; SELECT acikv_persist(); ROLLBACK");
$node->space_returns_ok($little, 'a rolled back CREATE');

$node->sql("CREATE $big; SELECT acikv_persist(); DROP TABLE big");
$node->crash;
$node->space_returns_ok($little, 'DROP, then a crash');

# CLUSTER's copy is committed in the store at once, and PostgreSQL never removes its file.
$node->sql("CREATE $big; CREATE INDEX big_v ON big (length(v))");
my $open = $node->session('BEGIN; CLUSTER big USING big_v');
$node->sql('SELECT acikv_persist()');
$node->crash($open);
$node->sql('DROP TABLE big');
$node->space_returns_ok($little, 'a rewrite that a crash cut off');

$node->sql("CREATE $big; BEGIN; DROP TABLE big; PREPARE TRANSACTION 'p'; COMMIT PREPARED 'p'");
$node->space_returns_ok($little, 'a DROP in a prepared transaction');

for my $crash (0, 1)
{
	$node->sql('CREATE DATABASE doomed');
	$node->sql("CREATE EXTENSION acikv; CREATE $big; SELECT acikv_persist()", 'doomed');
	$node->sql('DROP DATABASE doomed');
	$node->crash if $crash;
	$node->space_returns_ok($little, 'DROP DATABASE' . ($crash ? ', then a crash' : ''));
}

# A table whose file has moved is not an orphan.
$node->sql("CREATE TABLESPACE elsewhere LOCATION ''; CREATE DATABASE moved");
$node->sql('CREATE EXTENSION acikv; CREATE TABLE t USING acikv AS SELECT 42', 'moved');
$node->sql('ALTER DATABASE moved SET TABLESPACE elsewhere');
$node->crash;
is($node->sql('TABLE t', 'moved'), 42, 'a database keeps its rows in another tablespace');

is($node->digest('kept'), $kept, 'the other table is untouched');
$node->store_sound_ok('the store is sound');

done_testing();
