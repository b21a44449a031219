# Two-phase commit survives crashes on both sides of COMMIT PREPARED.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'max_prepared_transactions = 5');
$node->sql(
	q{
	CREATE TABLE t (k int PRIMARY KEY, v text) USING acikv;
	CREATE TABLE h (k int);
	INSERT INTO t SELECT g, 'old' FROM generate_series(1, 4) g});
my $rows = "SELECT string_agg(k || v, ' ' ORDER BY k) FROM t";

$node->sql(
	q{
	BEGIN;
	UPDATE t SET v = 'new' WHERE k = 1;
	DELETE FROM t WHERE k = 2;
	SELECT FROM t WHERE k = 3 FOR SHARE;
	SAVEPOINT kept;
	INSERT INTO t VALUES (5, 'new');
	SAVEPOINT undone;
	UPDATE t SET v = 'bad' WHERE k = 4;
	ROLLBACK TO undone;
	INSERT INTO h VALUES (1);
	PREPARE TRANSACTION 'yes';

	BEGIN;
	INSERT INTO t VALUES (6, 'bad');
	PREPARE TRANSACTION 'no'});

for my $stop ('immediate', 'fast', 'immediate')
{
	$node->stop($stop);
	$node->start;
	$node->sql_is("VACUUM t; CHECKPOINT; $rows",
		'1old 2old 3old 4old', "prepared rows stay hidden after a stop in $stop mode");
}
$node->sql_is('SELECT k FROM t FOR UPDATE SKIP LOCKED', 4, 'their locks are still held');
$node->messages_like("SET lock_timeout = 10; INSERT INTO t VALUES (5, '')",
	qr/55P03/, 'an insert waits for a prepared key');

my $waiter = $node->session;
$node->block_on('transactionid', $waiter, "UPDATE t SET v = v || 'er' WHERE k = 1");
$node->sql("COMMIT PREPARED 'yes'; ROLLBACK PREPARED 'no'");
is($waiter->query_safe($rows), '1newer 3old 4old 5new', 'a waiter goes on from the committed row');

$node->crash($waiter);
$node->sql_is("$rows; TABLE h", "1new 3old 4old 5new\n1", 'a crash keeps both outcomes');
$node->sql_is("INSERT INTO t VALUES (6, 'new'); SELECT count(*) FROM (TABLE t FOR UPDATE NOWAIT) s",
	5, '... and frees the locks');
$node->indexes_agree_ok('t', ['k > 0'], 'the index agrees');

$node->sql(
	q{
	DELETE FROM t WHERE k = 6;
	INSERT INTO t VALUES (7, 'new');
	BEGIN;
	INSERT INTO h SELECT k FROM t WHERE k = 7;
	PREPARE TRANSACTION 'reader'});
$node->crash;
$node->sql_is("COMMIT PREPARED 'reader'; SELECT k FROM h JOIN t USING (k) ORDER BY k",
	"1\n7", 'what a prepared transaction read survives');

# More than the cache holds, with DDL around it.
$node->sql(
	q{
	CREATE TABLE emptied USING acikv AS SELECT 1 AS k;
	CREATE TABLE spared USING acikv AS SELECT 2 AS k;
	BEGIN;
	CREATE TABLE big (k int PRIMARY KEY, v text) USING acikv;
	INSERT INTO big SELECT g, repeat('x', 1000) FROM generate_series(1, 20000) g;
	TRUNCATE emptied;
	INSERT INTO emptied VALUES (3);
	PREPARE TRANSACTION 'yes';

	BEGIN;
	DROP TABLE spared;
	CREATE TABLE unborn USING acikv AS SELECT 4;
	PREPARE TRANSACTION 'no'});
$node->crash;
$node->sql("SELECT acikv_persist(); COMMIT PREPARED 'yes'; ROLLBACK PREPARED 'no'");
my $outcome = 'SELECT count(*), sum(k), sum(length(v)) FROM big; TABLE emptied; TABLE spared';
$node->sql_is($outcome, "20000|200010000|20000000\n3\n2", 'prepared DDL survives a crash');
$node->crash;
$node->sql_is($outcome, "20000|200010000|20000000\n3\n2", '... and one after it has ended');

# The old row of a prepared delete, and the new row of a prepared insert, both need their entries.
$node->sql(
	q{
	BEGIN;
	UPDATE t SET k = k + 100;
	PREPARE TRANSACTION 'moved';
	VACUUM (INDEX_CLEANUP ON) t;
	COMMIT PREPARED 'moved';
	VACUUM (INDEX_CLEANUP ON) t});
$node->crash_with_wal_ahead;
$node->sql_is($rows, '101new 103old 104old 105new 107new', 'VACUUM around COMMIT PREPARED');
$node->indexes_agree_ok('t', ['k > 0'], '... leaves the index right');
$node->store_sound_ok('the store is sound');

done_testing();
