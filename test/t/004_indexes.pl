# Indexes recover from WAL to a later point than the store, and must still agree with it.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $node = AcikvNode->launch('main', conf => "wal_level = replica\nacikv.wal = off");
$node->sql(
	q{
	CREATE TABLE t (k int PRIMARY KEY, h int, a int[], r int4range, p point, b int, spare int)
		USING acikv;
	CREATE INDEX ON t USING hash (h);
	CREATE INDEX ON t USING gin (a);
	CREATE INDEX ON t USING spgist (p);
	CREATE INDEX ON t USING brin (b) WITH (pages_per_range = 1);
	CREATE INDEX ON t ((k % 10)) WHERE k > 100;
	ALTER TABLE t ADD EXCLUDE USING gist (r WITH &&);
	CREATE PROCEDURE fill(first int, last int) BEGIN ATOMIC
		INSERT INTO t SELECT g, g % 5, ARRAY[g % 7], int4range(g, g + 1), point(g, g), g, g
		FROM generate_series(first, last) g;
	END;
	CALL fill(1, 3000);
	SELECT acikv_persist()});
my @conditions = (
	'k > 0', 'h = 1', "a @> '{3}'", "r && '[0,9000)'", "p <@ box '(0,0),(9000,9000)'",
	'b BETWEEN 1 AND 600', 'b > 2000', 'k % 10 = 3 AND k > 100');
my $persisted = $node->digest('t');

sub crash_and_check
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$node->crash_with_wal_ahead;
	is($node->digest('t'), $persisted, "$name: the rows are those persisted");
	$node->indexes_agree_ok('t', \@conditions, "$name: every index agrees");
	return;
}

# Entries of lost rows stay in the indexes, and would find any row that reused a row id.
my $lost_tid = $node->sql(
	q{
	CALL fill(3001, 6000);
	UPDATE t SET k = -k, h = 1, a = '{3}' WHERE k % 4 = 0;
	SELECT max(ctid) FROM t});
crash_and_check('lost inserts and updates');
$node->sql('CALL fill(7001, 8000)');
$node->sql_is("SELECT min(ctid) > '$lost_tid' FROM t WHERE k > 7000", 't', 'row ids are not reused');
$node->sql_is('SET enable_seqscan = off; SELECT count(*) FROM t WHERE k BETWEEN 3001 AND 6000',
	0, 'entries of lost rows find nothing');
crash_and_check('a second crash before any persist');

# Entries of deleted rows have to stay for as long as a crash can bring the rows back.  The first
# VACUUM leaves the second no BRIN range to summarize, for which it would persist.
$node->sql('VACUUM t; DELETE FROM t WHERE k % 2 = 0; VACUUM (INDEX_CLEANUP ON) t');
crash_and_check('VACUUM after deletes');

# Scans mark entries dead and inserts remove them.  Starting a backup checkpoints without a persist.
$node->sql(
	q{
	DELETE FROM t;
	SET enable_seqscan = off;
	SET enable_bitmapscan = off;
	SELECT count(*) FROM t WHERE k > 0;
	SELECT count(*) FROM t WHERE h = 1;
	SELECT count(*) FROM t WHERE r && '[0,9000)';
	CALL fill(1, 3000);
	UPDATE t SET b = b + 1;
	UPDATE t SET b = b + 1;
	SELECT pg_backup_start('checkpoint', true)});
crash_and_check('scans and inserts after deletes');

$node->messages_like('INSERT INTO t (k) VALUES (1)', qr/23505/, 'a revived key is still unique');
$node->messages_like("INSERT INTO t (k, r) VALUES (0, '[1,2)')",
	qr/23P01/, 'a revived range still excludes');
$node->sql_is('CALL fill(3001, 3100); SELECT count(*) FROM t WHERE k BETWEEN 3001 AND 3100',
	100, 'lost keys are free again');

# Each of these leaves deleted rows out of an index, so the deletes must be durable first.
$node->sql('CALL fill(20001, 22000); SELECT acikv_persist()');
my $built = 0;
for my $build (
	"SELECT brin_summarize_new_values('t_b_idx')",
	'CREATE INDEX ON t (spare)',
	'REINDEX TABLE t',
	'DROP INDEX t_spare_idx; CREATE UNIQUE INDEX CONCURRENTLY ON t (spare)',
	'REINDEX INDEX CONCURRENTLY t_pkey')
{
	my $doomed = 'k BETWEEN ' . (20001 + 400 * $built) . ' AND ' . (20400 + 400 * $built++);

	$node->sql("DELETE FROM t WHERE $doomed; UPDATE t SET spare = -spare WHERE k < 50; $build");
	$persisted = $node->digest('t');
	$node->crash_with_wal_ahead;
	is($node->digest('t'), $persisted, "$build: the rows that it saw are durable");
	$node->indexes_agree_ok('t', [ 'k > 0', 'b BETWEEN 20001 AND 20400' ], "$build: indexes agree");
}

$node->sql(
	q{
	CREATE TABLE parent (k int PRIMARY KEY) USING acikv;
	CREATE TABLE child (k int REFERENCES parent ON DELETE CASCADE) USING acikv;
	INSERT INTO parent VALUES (1), (2);
	INSERT INTO child VALUES (1), (2);
	SELECT acikv_persist();
	DELETE FROM parent WHERE k = 1;
	INSERT INTO parent VALUES (3);
	INSERT INTO child VALUES (3);
	VACUUM parent, child});
$node->crash_with_wal_ahead;
$node->sql_is('SELECT parent.k, child.k FROM parent FULL JOIN child USING (k) ORDER BY 1',
	"1|1\n2|2", 'both ends of a foreign key go back together');
$node->messages_like('INSERT INTO child VALUES (3)', qr/23503/, 'a lost key cannot be referenced');

# VACUUM does remove the entries of rows that are gone for good.
$node->sql('CREATE EXTENSION pageinspect; DELETE FROM parent; CHECKPOINT; VACUUM parent');
$node->sql_is("SELECT count(*) FROM bt_page_items('parent_pkey', 1)",
	0, 'VACUUM removes the entries of lost and of durably deleted rows');

# This update moves an indexed value out of its row, and its rollback takes that value away.
$node->sql(
	q{
	CREATE FUNCTION pause(k int) RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN k; END';
	CREATE TABLE wide (k int, v text, pad text) USING acikv;
	ALTER TABLE wide ALTER v SET STORAGE EXTERNAL, ALTER pad SET STORAGE EXTERNAL;
	INSERT INTO wide VALUES (1, 'a', ''), (2, repeat('z', 1500), '');
	CREATE INDEX wide_ranges ON wide USING brin (pause(k), v);
	SELECT brin_desummarize_range('wide_ranges', 0)});
my $widener    = $node->session(q{BEGIN; UPDATE wide SET pad = repeat('p', 1000) WHERE k = 2; SELECT pg_advisory_lock(1)});
my $summariser = $node->session;
$node->block_on('advisory', $summariser, "SELECT brin_summarize_new_values('wide_ranges')");
$widener->query_safe('ROLLBACK; SELECT pg_advisory_unlock(1)');
$summariser->query_safe('SELECT');
$_->quit for $widener, $summariser;
$node->sql_is("SET enable_seqscan = off; SELECT k FROM wide WHERE v > 'y'",
	2, 'a BRIN summary has a row whose update was rolled back meanwhile');

$node->store_sound_ok('the store is sound');

done_testing();
