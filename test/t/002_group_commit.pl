# acikv.commit_mode = group: an acknowledged commit survives a crash.
use strict;
use warnings;

use AcikvNode;
use Bank;
use Test::More;

my $node = AcikvNode->launch('main');
$node->sql('CREATE TABLE t (k int PRIMARY KEY) USING acikv');
my $keys = "SELECT string_agg(k::text, ',' ORDER BY k) FROM t";

$node->sql(
	q{
	INSERT INTO t VALUES (1);
	BEGIN;
	INSERT INTO t VALUES (2);
	SET LOCAL acikv.commit_mode = 'group';
	COMMIT;
	INSERT INTO t VALUES (3)});
$node->crash;
$node->sql_is($keys, '1,2', 'a group commit keeps itself and what came before, and no more');

# With the WAL writer slowed, only the commit itself can flush its record.
$node->set('wal_writer_delay', '10s');
$node->sql("SET synchronous_commit = off; SET acikv.commit_mode = 'group'; INSERT INTO t VALUES (4)");
$node->crash;
$node->sql_is($keys, '1,2,4', '... also with synchronous_commit off');

$node->sql("SET acikv.commit_mode = 'group'; BEGIN; INSERT INTO t VALUES (5); ROLLBACK; CHECKPOINT");
$node->crash;
$node->sql_is($keys, '1,2,4', 'a rollback in group mode leaves nothing');

my $bank = Bank->new($node);
$bank->start(settings => '-c acikv.commit_mode=group');
$node->crash;
my $acknowledged = $bank->finish;
cmp_ok($bank->transfers, '>=', $acknowledged, 'a crash under load loses no group commit');
$bank->consistent_ok('group commit');

done_testing();
