# UNLOGGED and temporary acikv tables behave as their heap namesakes do.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'allow_in_place_tablespaces = on');
$node->sql('CREATE TABLE logged (k int) USING acikv; SELECT acikv_persist()');
my $little = $node->statistic('used_bytes') + 1_000_000;

sub fill { return "INSERT INTO $_[0] SELECT g, repeat('x', 1000) FROM generate_series(1, 3000) g"; }

$node->sql(
	qq{
	CREATE UNLOGGED TABLE u (k int PRIMARY KEY, v text) USING acikv;
	CREATE TABLE demoted (k int PRIMARY KEY, v text) USING acikv;
	CREATE UNLOGGED TABLE promoted (k int PRIMARY KEY, v text) USING acikv;
	CREATE UNLOGGED TABLE moved (k int PRIMARY KEY, v text) USING acikv;
	INSERT INTO demoted VALUES (1);
	INSERT INTO promoted VALUES (1);
	INSERT INTO moved VALUES (1);
	ALTER TABLE demoted SET UNLOGGED;
	ALTER TABLE promoted SET LOGGED;
	CREATE TABLESPACE elsewhere LOCATION '';
	ALTER TABLE moved SET TABLESPACE elsewhere;} . fill('u'));
my $counts = join ';', map { "SELECT count(*) FROM $_" } qw(u demoted promoted moved);

$node->restart;
$node->sql_is($counts, "3000\n1\n1\n1", 'unlogged rows survive a clean restart');
$node->sql('INSERT INTO u VALUES (0)');
$node->indexes_agree_ok('u', ['k >= 0'], '... with their index');

$node->sql('SELECT acikv_persist()');
$node->crash;
$node->space_returns_ok($little, 'a crash frees them before anyone looks');
$node->sql_is($counts, "0\n0\n1\n0", '... and empties exactly the unlogged tables, persisted or not');

$node->sql(fill('u') . '; INSERT INTO moved VALUES (1)');
$node->indexes_agree_ok('u', ['k >= 0'], 'the table can be filled again');
$node->restart;
$node->sql_is($counts, "3000\n0\n1\n1", '... and keeps the new rows');

# A crash takes back a keyspace that was never persisted, and its id goes to another table.
$node->sql('CREATE UNLOGGED TABLE young (k int) USING acikv; INSERT INTO young VALUES (1)');
$node->crash;
$node->sql_is(
	q{
	CREATE TABLE heir USING acikv AS SELECT 2 AS k;
	INSERT INTO young VALUES (3);
	TABLE young;
	DROP TABLE young;
	TABLE heir},
	"3\n2", 'a table made just before a crash shares nothing with one made after');

$node->sql("INSERT INTO u VALUES (1); SELECT acikv_persist()");
$node->stop('immediate');
$node->start;
$node->restart;
$node->sql_is('SELECT count(*) FROM u', 0, 'a clean restart after a crash brings nothing back');

my $temporary = 'CREATE TEMP TABLE tmp (k int PRIMARY KEY, v text) USING acikv;' . fill('tmp');
my $first = $node->session($temporary);
my $second = $node->session("$temporary; DELETE FROM tmp WHERE k > 10");
is($first->query_safe('SELECT count(*) FROM tmp'), 3000, 'each session has its own temporary table');
$node->store_sound_ok('live temporary tables are no fault');
$_->quit for $first, $second;
$node->space_returns_ok($little, 'the end of the session frees them');

$first = $node->session("$temporary; SELECT acikv_persist()");
$node->crash($first);
$node->space_returns_ok($little, 'so does a crash');
$node->sql_is("$temporary; SELECT count(*) FROM tmp",
	3000, 'the next session clears the leftover table away');

$node->sql_is(
	q{
	CREATE TEMP TABLE scratch (k int PRIMARY KEY) USING acikv ON COMMIT DELETE ROWS;
	BEGIN;
	CREATE TEMP TABLE brief (k int) USING acikv ON COMMIT DROP;
	SET LOCAL acikv.commit_mode = 'group';
	INSERT INTO scratch VALUES (1);
	INSERT INTO brief VALUES (2);
	INSERT INTO logged TABLE scratch UNION ALL TABLE brief;
	COMMIT;
	SELECT count(*) FROM scratch},
	0, 'ON COMMIT empties and drops tables after the commit is sealed');
$node->crash;
$node->sql_is('TABLE logged ORDER BY k', "1\n2", '... and the rest of that commit survives');
$node->store_sound_ok('the store is sound');

done_testing();
