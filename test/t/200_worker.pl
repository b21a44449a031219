# The worker persists before its time where waiting would do harm, and commits are safe without it.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main');
$node->sql(
	q{
	CREATE TABLE hot (k int PRIMARY KEY, n int) USING acikv;
	CREATE INDEX ON hot (n);
	CREATE TABLE t (k int) USING acikv;
	INSERT INTO hot VALUES (1, 0), (2, 0);
	CREATE PROCEDURE repeat(statement text) LANGUAGE plpgsql AS $$ BEGIN
		FOR i IN 1 .. 500 LOOP EXECUTE statement; COMMIT; END LOOP;
	END $$});

# Moving a row 500 times reads past more than 100,000 of its dead entries.
my $settings = 'SET enable_seqscan = off; SET enable_bitmapscan = off; SET acikv.short_path = off';
my $move     = "$settings; CALL repeat('UPDATE hot SET n = n + 1 WHERE k = 1')";
$node->sql($move);
is($node->statistic('persists_maintenance'), 0, 'with the timer off, dead entries bring no persist');

$node->sql('SELECT acikv_persist()');
$node->set('acikv.persist_interval', '1h');
$node->sql($move);
ok(eval { $node->wait_until('SELECT persists_maintenance > 0 FROM pg_stat_acikv'); 1 },
	'with the timer on, they bring the next one forward');
$node->set('acikv.persist_interval', '0');

$node->sql('CREATE TABLE queue (id int PRIMARY KEY) USING acikv; INSERT INTO queue SELECT generate_series(1, 2000)');
$node->sql("$settings; CALL repeat('DELETE FROM queue WHERE id = (SELECT min(id) FROM queue)')");
$node->wait_until("SELECT idx_scan >= 1000 FROM pg_stat_user_indexes WHERE relname = 'queue'");
$node->sql_is("SELECT idx_tup_read < 5000 FROM pg_stat_user_indexes WHERE relname = 'queue'",
	't', 'a queue needs no persist to pass few of its dead entries');

$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
$node->sql('INSERT INTO t VALUES (3)');
is($node->statistic('persists_commit, mixed_commits'), '1|0', 'with no worker, a commit persists');
$node->restart;
$node->sql_is('SELECT sum(k) FROM t', 3, '... so that a shutdown loses nothing');

done_testing();
