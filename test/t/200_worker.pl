# The worker persists before its time where waiting would do harm, and commits are safe without it.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main');
$node->sql(
	q{
	CREATE TABLE queue (id int PRIMARY KEY) USING acikv;
	CREATE TABLE t (k int) USING acikv;
	INSERT INTO queue SELECT generate_series(1, 2000);
	CREATE PROCEDURE take(jobs int) LANGUAGE plpgsql AS $$ BEGIN
		FOR job IN 1 .. jobs LOOP
			DELETE FROM queue WHERE id = (SELECT id FROM queue ORDER BY id LIMIT 1);
			COMMIT;
		END LOOP;
	END $$});

# Taking 500 jobs reads past 125,000 deleted ones.
my $take = 'SET enable_seqscan = off; CALL take(500)';
$node->sql($take);
is($node->statistic('commits_at_risk, persists_maintenance'),
	'501|0', 'with the timer off, a queue brings no persist');

$node->sql('SELECT acikv_persist()');
$node->set('acikv.persist_interval', '1h');
$node->sql($take);
ok(eval { $node->wait_until('SELECT persists_maintenance > 0 FROM pg_stat_acikv'); 1 },
	'with the timer on, it brings the next persist forward');
$node->set('acikv.persist_interval', '0');

$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
$node->sql('INSERT INTO t VALUES (3)');
is($node->statistic('persists_commit, mixed_commits'), '1|0', 'with no worker, a commit persists');
$node->restart;
$node->sql_is('SELECT sum(k) FROM t', 3, '... so that a shutdown loses nothing');

done_testing();
