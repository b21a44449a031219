# A worker that cannot do its job loses no commit, and holds no one up for good.
use strict;
use warnings;

use Connection;
use Copies;
use FragileNode;
use Test::More;

my $node = FragileNode->launch('main', conf => 'restart_after_crash = on');
$node->sql('CREATE TABLE t USING acikv AS SELECT 1 AS k; CREATE TABLE h (k int); CREATE DATABASE spare');

# Opening the store lists the tablespaces, and raises if it cannot.
my $tablespaces = $node->data_dir . '/pg_tblspc';
$node->stop;
chmod 0300, $tablespaces or die "could not hide the tablespaces: $!";
my $offset = -s $node->logfile;
$node->start;
$node->wait_for_log(qr/ERROR: .*could not open directory "pg_tblspc"/, $offset);
chmod 0700, $tablespaces or die "could not show the tablespaces: $!";
$node->sql_is('TABLE t', 1, 'an error while the worker opens the store leaves no lock held');

my $store = $node->store_directory . '/store';
my $session = Connection->new($node);
my $worker = $node->worker_pid;
$session->query('TABLE t');
chmod 0400, $store or die "could not protect the store: $!";
$node->sql("SELECT pg_terminate_backend($worker, 60000)");
$node->worker_pid;
$session->query('INSERT INTO t VALUES (2)');
chmod 0600, $store or die "could not free the store: $!";
$node->crash_with_wal_ahead;
$node->sql_is('SELECT sum(k) FROM t', 3, 'commits do not count on a worker that cannot open the file');

$node->set('acikv.wal', 'on');
$node->wait_for_log(qr/acikv now writes rows to the WAL/, $offset);
$node->sql('CHECKPOINT; INSERT INTO t VALUES (4)');
$node->with_bad_syncs(
	sub { $node->messages_like('SELECT acikv_persist()', qr/ERROR:  58030/, 'a failed sync stops the store') });
like($node->statistic('last_error'), qr/has stopped.*sync/, '... as pg_stat_acikv says');
maintenance_goes_on_ok($node, 'stopped');

# This needs a checkpoint, and loses its connection.
$offset = -s $node->logfile;
$node->messages('DROP DATABASE spare');
$node->wait_for_log(qr/to recover the acikv store from the WAL.*ready to accept connections/s, $offset);
$node->sql_is('SELECT sum(k) FROM t', 7, '... until a checkpoint has the server recover it, with every commit');
$node->store_sound_ok('the store is sound');

done_testing();
