# DDL is atomic across rollback and crash, and what it drops gives its space back.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch(
	'main',
	extra => ['--data-checksums'],
	conf  => q{
	allow_in_place_tablespaces = on
	acikv.mixed_commit = weak});
$node->sql("CREATE TABLESPACE elsewhere LOCATION ''");

# Each runs on a table of its own, @, which has unpersisted changes.
my @transactional = (
	'TRUNCATE @',
	'TRUNCATE @; INSERT INTO @ VALUES (1, 1); TRUNCATE @; INSERT INTO @ VALUES (2, 2)',
	'DROP TABLE @; CREATE TABLE @ (k int PRIMARY KEY, v text) USING acikv; INSERT INTO @ VALUES (1)',
	'CREATE TABLE @_new USING acikv AS TABLE @; DROP TABLE @; ALTER TABLE @_new RENAME TO @;
	 ALTER TABLE @ ADD PRIMARY KEY (k)',
	'SAVEPOINT s; DROP TABLE @; ROLLBACK TO s; UPDATE @ SET v = 0; COMMENT ON TABLE @ IS NULL',
	'UPDATE @ SET v = -v; ALTER TABLE @ ALTER v TYPE text USING v || $$!$$',
	'ALTER TABLE @ ADD w float DEFAULT random()',
	'ALTER TABLE @ ADD w int DEFAULT 3; UPDATE @ SET w = 4 WHERE k < 50',
	'ALTER TABLE @ SET ACCESS METHOD heap',
	'ALTER TABLE @ SET ACCESS METHOD heap; UPDATE @ SET v = 1; ALTER TABLE @ SET ACCESS METHOD acikv',
	'DELETE FROM @ WHERE k = 5; ALTER TABLE @ SET TABLESPACE elsewhere; UPDATE @ SET v = 2',
	'CLUSTER @ USING @_pkey',
	'ALTER TABLE @ ADD CHECK (v > 0)',
	'ALTER TABLE @ ALTER v SET NOT NULL',
	'ALTER TABLE @ ADD UNIQUE (v)',
	'ALTER TABLE @ ADD FOREIGN KEY (v) REFERENCES @');

my $tables = 0;

# A persisted table that breaks all the constraints above, until $repair runs.
sub new_table
{
	my ($method) = @_;
	my $table = 't' . $tables++;

	$node->sql(
		qq{
		CREATE TABLE $table (k int PRIMARY KEY, v int) USING $method;
		INSERT INTO $table SELECT g, g FROM generate_series(1, 300) g;
		INSERT INTO $table VALUES (301, NULL), (302, -1), (303, -1);
		SELECT acikv_persist()});
	return $table;
}
my $repair = 'DELETE FROM @ WHERE k > 300';

# A table's method, constraints and rows, the last by sequential scan and through its key.
sub state_query
{
	my ($table) = @_;
	my $rows = "SELECT count(*), sum(hashtext(r::text)) FROM $table r";

	return qq{
		SELECT relam, relfilenode, (SELECT count(*) FROM pg_constraint WHERE conrelid = c.oid)
		FROM pg_class c WHERE oid = '$table'::regclass;
		$rows; SET enable_seqscan = off; $rows WHERE k > 0; RESET enable_seqscan;};
}

sub commit_and_crash
{
	my ($table, $script) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	my $state = $node->sql(("$repair; $script;" =~ s/@/$table/gr) . state_query($table));
	$node->crash;
	$node->sql_is(state_query($table), $state, 'survives a crash: ' . ($script =~ s/\s+/ /gr));
	return;
}

commit_and_crash(new_table('acikv'), "BEGIN; $_; COMMIT") for @transactional;
commit_and_crash(new_table('acikv'), 'VACUUM FULL @');
commit_and_crash(new_table('acikv'), 'ALTER TABLE @ SET UNLOGGED; ALTER TABLE @ SET LOGGED');
commit_and_crash(new_table('heap'),  'ALTER TABLE @ SET ACCESS METHOD acikv');
$node->store_sound_ok('the store is sound after commits');

# Now all of them at once, in a transaction that never commits.
$node->append_conf('postgresql.conf', 'wal_level = replica');
$node->restart;
my ($script, $states) = ('', '');
for my $ddl (@transactional)
{
	my $table = new_table('acikv');
	$script .= "$repair; $ddl;" =~ s/@/$table/gr;
	$states .= state_query($table);
}
my $before = $node->sql($states);
$node->sql("BEGIN; $script ROLLBACK");
$node->sql_is($states, $before, 'a rollback undoes all of it');
$node->sql('SELECT acikv_persist()');

my $open = $node->session("BEGIN; $script");
$node->sql('CHECKPOINT');
$node->crash_with_wal_ahead($open);
$node->sql_is($states, $before, 'so does a crash, though a persist came in between');
$node->store_sound_ok('the store is sound after aborts');

my $after = $node->sql("BEGIN; $script COMMIT; $states");
$node->crash;
$node->sql_is($states, $after, 'committed with wal_level = replica, all of it survives');

done_testing();
