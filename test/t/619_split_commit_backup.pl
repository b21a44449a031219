# A backup that starts while a large commit is applied has half of it in its image, and the commit
# record before its WAL.
use strict;
use warnings;

use Copies;
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $rows    = 40000;
my $primary = launch_primary('primary', conf => "acikv.cache_size = 4MB\nmax_wal_size = 1GB");

$primary->sql(
	q{
	CREATE TABLE old (k int PRIMARY KEY, n int, v text, big text) USING acikv;
	ALTER TABLE old ALTER big SET STORAGE EXTERNAL;
	CREATE TABLE t (k int PRIMARY KEY, n int, v text) USING acikv;
	ALTER TABLE t ALTER v SET STORAGE PLAIN;
	INSERT INTO old SELECT g, 0, 'old', CASE WHEN g % 50 = 0 THEN repeat(md5(g::text), 300) END
		FROM generate_series(1, 3000) g;
	SELECT acikv_persist()});

$primary->sql("SELECT pg_create_physical_replication_slot('logs')");

my $backup = $primary->session('SET client_min_messages = error');
$backup->query_until(
	qr/sent/, qq{\\echo sent
	DO \$\$ BEGIN
		WHILE acikv_table_size('t') < 1000000 LOOP END LOOP;
		PERFORM pg_backup_start('split', true);
	END \$\$;
	});
$primary->sql(
	qq{
	BEGIN;
	UPDATE old SET n = 1, big = big || 'x' WHERE k <= 1000;
	UPDATE old SET k = -k WHERE k BETWEEN 1001 AND 2000;
	SAVEPOINT s; DELETE FROM old; ROLLBACK TO s;
	DELETE FROM old WHERE k > 2500;
	INSERT INTO t SELECT g, 0, repeat('x', CASE WHEN g % 100 = 0 THEN 7000 ELSE 1900 END) FROM generate_series(1, $rows) g;
	COMMIT});
$backup->query_safe('SELECT');

my $directory = $primary->backup_dir . '/split';
copy_directory($primary->data_dir, $directory);
unlink "$directory/postmaster.pid";
chmod 0700, $directory;
append_to_file("$directory/backup_label", $backup->query_safe('SELECT labelfile FROM pg_backup_stop(false)') . "\n");
$backup->quit;

my $standby = AcikvNode->new('standby');
$standby->init_from_backup($primary, 'split', has_streaming => 1);
$standby->start;

sub same_ok
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $query = 'SELECT count(*), sum(k), sum(n), sum(length(v)) FROM t';

	is($standby->digest('old') . $standby->sql($query), $primary->digest('old') . $primary->sql($query), $name);
	$standby->store_sound_ok("$name: sound");
	return;
}

catch_up($primary, $standby);
same_ok('readers see all of the commit');
my $reader = $standby->session('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$primary->sql('UPDATE t SET n = n + 1 WHERE k % 1000 = 0; UPDATE old SET n = n + 1');
catch_up($primary, $standby);
same_ok('later writes are replayed on top of it');
is($reader->query_safe('SELECT count(*), sum(n) FROM t'), "$rows|0", 'an old snapshot keeps its rows');
$reader->quit;
$standby->crash;
catch_up($primary, $standby);
same_ok('after a crash');
$standby->promote;
same_ok('after promotion');
$standby->indexes_agree_ok('old', ['k > -9999'], 'the index agrees');

done_testing();
