# Row ids are never used twice, and the sweep drops all orphans and nothing else.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main');
my $volume = $node->basedir . '/volume';
mkdir $volume or die "could not create $volume: $!";
$node->sql(
	qq{
	CREATE TABLESPACE elsewhere LOCATION '$volume';
	CREATE FUNCTION skip_row_ids(regclass, bigint) RETURNS void
		AS 'acikv', 'acikv_skip_row_ids' LANGUAGE C STRICT});

# A move keeps the indexes, and a rollback keeps the entries that were added to them after it.
my $move = q{
	BEGIN;
	ALTER TABLE moved SET TABLESPACE elsewhere;
	ALTER TABLE moved SET TABLESPACE pg_default;
	INSERT INTO moved SELECT generate_series(1, 2000);};
my $create = 'TABLE moved (k int PRIMARY KEY) USING acikv; INSERT INTO moved VALUES (0)';
my $refill = q{
	INSERT INTO moved SELECT generate_series(-2000, -1);
	SET enable_seqscan = off;
	SELECT count(*) FROM moved WHERE k > 0;
	DROP TABLE moved};

$node->sql_is("CREATE $_ $create; $move ROLLBACK; $refill",
	0, "row ids used after a move stay used when it rolls back ($_)")
  for qw(TEMPORARY UNLOGGED);

$node->sql("CREATE $create");
$node->crash_with_wal_ahead($node->session($move));
$node->sql_is($refill, 0, '... and when a crash ends it');

$node->sql("CREATE UNLOGGED $create; $move ROLLBACK");
$node->restart;
$node->sql_is($refill, 0, '... and after a restart');

$node->sql(
	q{
	CREATE TABLE last_ids (k int PRIMARY KEY) USING acikv;
	SELECT skip_row_ids('last_ids', 4294967294 * 256 - 1);
	INSERT INTO last_ids VALUES (1)});
$node->messages_like(
	'INSERT INTO last_ids VALUES (2)',
	qr/54000: .*run out of row ids\nHINT:  VACUUM FULL/,
	'running out of row ids is an error');
$node->sql_is('VACUUM FULL last_ids; INSERT INTO last_ids VALUES (2); SELECT sum(k) FROM last_ids',
	3, '... with a way out');

SKIP:
{
	skip 'from 16 on, no table can become a view', 1 if $node->pg_version >= 16;
	$node->sql(
		q{
		CREATE TABLE becomes_view (k int) USING acikv;
		CREATE RULE "_RETURN" AS ON SELECT TO becomes_view DO INSTEAD SELECT 1 AS k});
	$node->store_sound_ok('a table that becomes a view leaves no keyspace');
}

$node->sql('CREATE TABLE far USING acikv TABLESPACE elsewhere AS SELECT 7 AS k');
$node->stop;
rename $volume, "$volume.unmounted" or die "could not rename $volume: $!";
$node->start;
$node->sql('INSERT INTO last_ids VALUES (3); SELECT acikv_persist()');
$node->stop;
rename "$volume.unmounted", $volume or die "could not rename $volume: $!";
$node->start;
$node->sql_is('TABLE far', 7, 'a start without a tablespace keeps the rows of its tables');

$node->sql('CREATE DATABASE mobile');
$node->sql('CREATE EXTENSION acikv; CREATE TABLE t USING acikv AS SELECT 8 AS k', 'mobile');
$node->sql('ALTER DATABASE mobile SET TABLESPACE elsewhere');
$node->crash;
is($node->sql('TABLE t', 'mobile'), 8, 'a database keeps its rows in another tablespace');

# Without a WAL record of its own, the anchor is logged or synced when its transaction commits.
$node->sql_is('SHOW wal_level', 'minimal', 'new files skip the WAL');
for my $threshold (0, '1MB')
{
	$node->sql(
		qq{
		SET wal_skip_threshold = '$threshold';
		BEGIN; CREATE $create; SAVEPOINT s; ALTER TABLE moved SET TABLESPACE elsewhere;
		INSERT INTO moved SELECT generate_series(1, 2000); ROLLBACK TO s; COMMIT});
	$node->crash;
	$node->sql_is("TABLE moved; $refill", "0\n0", "... and survive (wal_skip_threshold = $threshold)");
}
$node->store_sound_ok('the store is sound');

$node->stop;
rename $node->store_directory, "$volume.store" or die "could not move the store: $!";
$node->start;
like($node->statistic('last_error'), qr/store is missing/, 'the view shows that a store is lost');
$node->messages_like('SELECT acikv_persist()', qr/55000: .*missing/, '... and so does a persist');

done_testing();
