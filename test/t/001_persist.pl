# A crash returns to the last persist, whatever caused it; rows write no WAL.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main');
$node->sql(
	q{
	CREATE TABLE t (k int PRIMARY KEY, n int, v text) USING acikv;
	CREATE FUNCTION noise(hashes int) RETURNS text
		RETURN (SELECT string_agg(md5(g::text), '') FROM generate_series(1, hashes) g);
	INSERT INTO t SELECT g, 0, noise(g % 5) FROM generate_series(1, 10000) g;
	UPDATE t SET v = noise(5000) WHERE k % 2500 = 0;
	DELETE FROM t WHERE k BETWEEN 101 AND 200;
	INSERT INTO t SELECT g, 0, '' FROM generate_series(10001, 10100) g});

my $open = $node->session('BEGIN; INSERT INTO t VALUES (-1); DELETE FROM t WHERE k = 1');
my $epoch = $node->sql('SELECT acikv_persist()');
my $persisted = $node->digest('t');
$node->sql_is('SELECT acikv_persist()', $epoch, 'a persist with nothing to do keeps the epoch');
$open->query_safe('COMMIT');

my $lsn = $node->lsn('insert');
$node->sql('UPDATE t SET n = n + 1');
cmp_ok($node->sql("SELECT pg_current_wal_insert_lsn() - '$lsn'"),
	'<', 50_000, 'updating 10,000 rows writes under 50 kB of WAL');

# More than the cache holds, so that pages of no persist reach the file.
my $changes = q{
	UPDATE t SET k = -k WHERE k % 7 = 0;
	UPDATE t SET v = NULL WHERE k % 2500 = 0;
	DELETE FROM t WHERE k % 3 = 0;
	INSERT INTO t SELECT g, g, repeat('x', 1000) FROM generate_series(20001, 40000) g};
$node->sql($changes);
$node->crash($open);
is($node->digest('t'), $persisted, 'a crash brings back exactly the last persist');
$node->sql_is('SELECT acikv_persist()', $epoch, '... and its epoch');

$node->sql($changes);
$node->crash_with_wal_ahead;
is($node->digest('t'), $persisted, 'so does one that finds the commits in the WAL');
$node->indexes_agree_ok('t', [ 'k > 0', 'k < 0' ], '... and the index agrees');

$node->sql('UPDATE t SET n = 7 WHERE k = 2; CHECKPOINT; UPDATE t SET n = 8 WHERE k = 2');
$node->crash;
$node->sql_is('SELECT n FROM t WHERE k = 2', 7, 'CHECKPOINT persists');

$node->sql(
	q{
	UPDATE t SET n = 9 WHERE k = 2;
	BEGIN;
	UPDATE t SET n = 10 WHERE k = 2;
	SELECT acikv_persist();
	COMMIT});
$node->crash;
$node->sql_is('SELECT n FROM t WHERE k = 2', 9, 'a persist leaves out the transaction that calls it');

$node->set('acikv.persist_interval', '50ms');
$node->sql('UPDATE t SET n = 11 WHERE k = 2');
$node->wait_until('SELECT commits_at_risk = 0 FROM pg_stat_acikv');
$node->crash;
$node->sql_is('SELECT n FROM t WHERE k = 2', 11, 'the timer persists, once a reload turns it on');
$node->store_sound_ok('the store is sound');

done_testing();
