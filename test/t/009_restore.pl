# A restore that has finished survives a crash, whatever its last statement was.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch('main');

# No index and no constraint, so no DDL follows the rows.
$node->sql(
	q{
	CREATE TABLE one USING acikv AS SELECT g AS k, md5(g::text) AS v FROM generate_series(1, 2000) g;
	CREATE TABLE two USING acikv AS SELECT generate_series(1, 20) AS k});
my $contents = q{
	SELECT count(*), sum(hashtext(v)) FROM one;
	SELECT count(*), sum(k) FROM two;
	SELECT amname FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relname IN ('one', 'two')};
my $expected = $node->sql($contents);

my $dump = $node->basedir . '/dump';
my $source = $node->connstr('postgres');
system_or_bail('pg_dump', '--no-sync', '--format=custom', "--file=$dump.custom", $source);
system_or_bail('pg_dump', '--no-sync', '--rows-per-insert=100', "--file=$dump.sql", $source);

my $restores = 0;
for my $restore (
	[ 'pg_restore', "$dump.custom" ],
	[ 'pg_restore', '--jobs=2', "$dump.custom" ],
	[ 'pg_restore', '--single-transaction', "$dump.custom" ],
	[ 'psql',       '--no-psqlrc', "--file=$dump.sql" ])
{
	my $database = 'restored' . $restores++;

	$node->sql("CREATE DATABASE $database");
	system_or_bail(@$restore, '--dbname=' . $node->connstr($database));
	$node->crash;
	is($node->sql($contents, $database), $expected, "@$restore[0 .. $#$restore - 1]");
}

$node->sql('TRUNCATE one, two');
system_or_bail('pg_restore', '--data-only', "--dbname=$source", "$dump.custom");
$node->crash;
$node->sql_is($contents, $expected, 'pg_restore --data-only');

system_or_bail('pg_dump', '--no-sync', '--data-only', '--enable-row-security', "--file=$dump.rls", $source);
$node->sql('TRUNCATE one, two');
system_or_bail('psql', '--no-psqlrc', "--file=$dump.rls", $source);
$node->crash;
$node->sql_is($contents, $expected, 'a dump made with --enable-row-security');

done_testing();
