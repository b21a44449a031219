# The worker persists before its time where waiting would do harm, and commits are safe without it.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch('main');
$node->sql(
	q{
	CREATE TABLE queue (id int PRIMARY KEY) USING acikv;
	CREATE TABLE t (k int) USING acikv;
	CREATE TABLE h (k int);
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

# Moves the next XID to just before the end of the commit log's first file.
my $xids_per_file = 2**20;
$node->stop;
system_or_bail('pg_resetwal', '-x', $xids_per_file - 20, $node->data_dir);
truncate($node->data_dir . '/pg_xact/0000', $xids_per_file / 4) or die "could not extend: $!";
$node->start;

# The last persist holds the mixed commit as a sealed set, which only the commit log can settle.
$node->sql('BEGIN; INSERT INTO t VALUES (1); INSERT INTO h VALUES (1); COMMIT');
my $epoch = $node->statistic('durable_epoch');
$node->sql('SELECT pg_current_xact_id();' x 30);
$node->wait_until("SELECT durable_epoch > $epoch FROM pg_stat_acikv");
$node->sql('ALTER DATABASE template0 ALLOW_CONNECTIONS true');
$node->sql('VACUUM FREEZE', $_) for qw(template0 template1 postgres);
ok(!-e $node->data_dir . '/pg_xact/0000', 'the commit log forgets a mixed commit');
$node->crash;
$node->sql_is('TABLE t', 1, '... which the worker has persisted first');

# PostgreSQL now claims to know transactions that it has forgotten, among them the table's creator.
$node->restart;
$node->sql_is('TABLE t', 1, 'the store opens after one more restart');

$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
$node->sql('INSERT INTO t VALUES (2)');
is($node->statistic('persists_commit, mixed_commits'), '1|0', 'with no worker, a commit persists');
$node->restart;
$node->sql_is('SELECT sum(k) FROM t', 3, '... so that a shutdown loses nothing');

done_testing();
