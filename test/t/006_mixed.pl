# A transaction on both acikv and heap survives whole or not at all, wherever the crash falls.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch(
	'main',
	conf => q{
	wal_level = replica
	max_wal_senders = 1
	wal_writer_delay = 10s});
$node->sql(
	q{
	CREATE TABLE a (k int PRIMARY KEY) USING acikv;
	CREATE TABLE h (k int PRIMARY KEY);
	CREATE TABLE heap_child (k int REFERENCES a);
	CREATE TABLE acikv_child (k int REFERENCES h) USING acikv});

sub both { return "INSERT INTO a VALUES ($_[0]); INSERT INTO h VALUES ($_[0])"; }

# The key's rows as "in acikv|in heap".
sub halves
{
	my ($k) = @_;
	return $node->sql(
		"SELECT (SELECT count(*) FROM a WHERE k = $k), (SELECT count(*) FROM h WHERE k = $k)");
}

$node->sql('BEGIN;' . both(1) . '; SAVEPOINT s;' . both(2) . '; ROLLBACK TO s; COMMIT');
$node->crash;
is(halves(1), '1|1', 'a mixed commit survives whole');
is(halves(2), '0|0', '... without what it rolled back');
$node->crash;
is(halves(1), '1|1', '... and survives a second crash before any persist');

$node->sql('SET synchronous_commit = off; BEGIN;' . both(3) . '; COMMIT');
$node->crash;
like(halves(3), qr/^(\d)\|\1$/, 'an asynchronous one survives whole or not at all');

$node->sql('INSERT INTO a VALUES (4); INSERT INTO h VALUES (4)');
$node->crash;
is(halves(4), '0|1', 'a heap commit after a weak one is synchronous again');

$node->sql("SET acikv.mixed_commit = 'weak'; BEGIN;" . both(5) . '; COMMIT');
$node->crash;
is(halves(5), '0|1', 'mixed_commit = weak keeps the heap half durable and gives up the other');

$node->sql('INSERT INTO a VALUES (6); INSERT INTO heap_child VALUES (6)');
$node->crash;
$node->sql_is('SELECT k FROM heap_child JOIN a USING (k)', 6, 'a row that heap references survives');

$node->sql(
	q{
	INSERT INTO h VALUES (7);
	INSERT INTO acikv_child VALUES (7);
	SELECT acikv_persist();
	DELETE FROM acikv_child;
	DELETE FROM h WHERE k = 7});
$node->crash;
$node->sql_is('TABLE acikv_child', '', 'a row whose heap parent is gone stays deleted');

$node->sql(
	q{
	SET synchronous_commit = off;
	INSERT INTO h VALUES (8);
	INSERT INTO acikv_child VALUES (8);
	SELECT acikv_persist()});
$node->crash;
$node->sql_is('SELECT k FROM acikv_child JOIN h USING (k)',
	8, 'a persist makes the heap rows that it depends on durable');

# Two places inside COMMIT can be held open.  A commit that waits for a synchronous standby has
# flushed its record.  If it sent a notification, the next one to do so waits for it, after acikv's
# work at PRE_COMMIT and before its own record.
$node->sql('ALTER SYSTEM SET synchronous_commit = local');
$node->set('synchronous_standby_names', 'absent');

sub hold_after_record
{
	my ($script) = @_;
	my $session = $node->session("SET synchronous_commit = on; BEGIN; $script; NOTIFY c");

	# The checkpointer is the one that tells backends about the standby.
	$node->sql('CHECKPOINT');
	return ($session, $node->block_on('SyncRep', $session, 'COMMIT'));
}

sub hold_before_record
{
	my ($script) = @_;
	my $session = $node->session("BEGIN; $script; NOTIFY c");
	return ($session, $node->block_on('object', $session, 'COMMIT'));
}

my ($after) = hold_after_record(both(10));
my ($before) = hold_before_record(both(11));
my ($weak) = hold_before_record('INSERT INTO a VALUES (12)');
is(halves(10), '0|0', 'a commit that waits for its standby is not visible yet');
$node->sql('INSERT INTO a VALUES (13); SELECT acikv_persist()');
$node->crash($after, $before, $weak);
is(halves(10), '1|1', 'a crash just after the commit record keeps both halves');
is(halves(11), '0|0', 'a crash just before it keeps neither');
is(halves(12), '0|0', 'a persist leaves out a weak commit that is under way');
is(halves(13), '1|0', '... and does not wait for it');
$node->sql('BEGIN;' . both(11) . '; COMMIT');
is(halves(11), '1|1', 'the transaction that was cut off holds no lock');

($after, my $after_pid) = hold_after_record(both(20));
($before, my $before_pid) = hold_before_record(both(21));
$node->sql("SELECT pg_cancel_backend($before_pid)");
$before->query('SELECT');
$node->sql("SELECT pg_cancel_backend($after_pid)");
$after->query('SELECT');
is(halves(20) . ' ' . halves(21), '1|1 0|0', 'a commit can still abort after its persist');
$node->crash_with_wal_ahead($after, $before);
is(halves(20) . ' ' . halves(21), '1|1 0|0', '... and a crash does not bring it back');

# Were the transaction id of a lost commit handed out again, the commit log would revive its rows.
$node->sql('CREATE TABLE keyless (k int) USING acikv');
($after) = hold_after_record(both(30));
($before) = hold_before_record("SET acikv.commit_mode = 'group'; INSERT INTO keyless VALUES (1)");
$node->crash($after, $before);
$node->sql('SELECT pg_current_xact_id();' x 10);
$node->crash_with_wal_ahead;
$node->sql_is('TABLE keyless', '', 'later commits do not revive one that was cut off');

# Rows for new storage are applied before the commit record, and go with it.
my @stages = qw(kept cancelled cut_off);
$node->sql("CREATE TABLE $_ (k int PRIMARY KEY) USING acikv; INSERT INTO $_ VALUES (1)") for @stages;
sub refill { return "TRUNCATE $_[0]; INSERT INTO $_[0] SELECT generate_series(2, 3000); DELETE FROM $_[0] WHERE k > 2000"; }
my $stage_counts = join ';', map { "SELECT count(*) FROM $_" } @stages;

($after) = hold_after_record(refill('kept'));
($before, $before_pid) = hold_before_record(refill('cancelled'));
$node->sql("SELECT pg_cancel_backend($before_pid)");
$before->query('SELECT');
$node->sql_is('TABLE cancelled', 1, 'a refill can still abort after its persist');
my ($cut_off) = hold_before_record(refill('cut_off'));
$node->crash($after, $before, $cut_off);
$node->sql_is($stage_counts, "1999\n1\n1", 'a crash keeps a refill if it keeps its commit record');
$node->indexes_agree_ok('kept', ['k > 0'], '... with its index');

$node->indexes_agree_ok('a', ['k > 0'], 'the index agrees');
$node->store_sound_ok('the store is sound');

done_testing();
