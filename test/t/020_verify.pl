# acikv_verify() finds damage on a live server, and damaged pages never give wrong rows.
use strict;
use warnings;

use AcikvNode;
use Copies;
use File::Copy;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'max_prepared_transactions = 1');
create_tables($node);
$node->sql(
	q{
	CREATE TABLE leaves USING acikv AS SELECT g AS k, 'row-' || g || '-' || repeat('x', 100) AS v
		FROM generate_series(1, 1000) g;
	CREATE INDEX ON leaves (k);
	ANALYZE leaves;
	CREATE TABLE large (v text) USING acikv;
	ALTER TABLE large ALTER v SET STORAGE EXTERNAL;
	INSERT INTO large VALUES (repeat('y', 20000) || 'needle' || repeat('y', 20000));
	INSERT INTO large VALUES (repeat('z', 20000));
	SELECT acikv_persist()});
my $rows = $node->digest('t');
$node->store_sound_ok('a sound store has no fault');

my $faults = q{
	SELECT relation, count(DISTINCT page) FROM acikv_verify() WHERE fault LIKE '%checksum%'
	GROUP BY 1 ORDER BY relation::text};
my $damaged = refusal('XX001', qr/page \d+/);

my $repair = damage($node->data_dir, 'row-500-');
$node->sql_is($faults, 'leaves|1', 'it checks the file, though the cache has the page');
$repair->();
$node->store_sound_ok('the fault goes with the damage');

$node->stop;
damage($node->data_dir, $_) for 'row-1-', 'row-999-', 'needle';
$node->start;
$node->sql_is($faults, "large|1\nleaves|2", 'it names each damaged page and its table');
$node->messages_like('SELECT count(*) FROM leaves', $damaged, 'reading a damaged leaf is an error');
$node->messages_like('SELECT md5(v) FROM large',    $damaged, 'so is reading a damaged large value');
$node->messages_like("INSERT INTO leaves VALUES (0, '')", $damaged, 'so is adding to a damaged leaf');
is($node->digest('t'), $rows, 'other tables can be read');

my $skip = 'SET acikv.skip_damaged_pages = on;';
my @skipped = $node->messages("$skip CREATE TABLE saved USING acikv AS TABLE leaves") =~
  /WARNING:  XX001: skipping damaged page (\d+) of acikv table "leaves"/g;
$node->sql_is(
	"SELECT DISTINCT page FROM acikv_verify() WHERE relation = 'leaves'::regclass ORDER BY 1",
	join("\n", sort { $a <=> $b } @skipped),
	'a superuser can skip damaged pages, with a warning for each');
$node->sql_is(
	q{SELECT count(*) BETWEEN 880 AND 998, count(*) = max(k) - min(k) + 1,
			 bool_and(v = 'row-' || k || '-' || repeat('x', 100)) FROM saved},
	't|t|t', '... and gets all the rows of the other pages');
$node->sql_is("$skip SET client_min_messages = error; SELECT count(*) = (SELECT count(*) FROM saved) FROM leaves WHERE k > 0",
	't', '... also where the planner looks at the end of an index');
$node->messages_like("$skip CREATE TABLE saved_large USING acikv AS TABLE large",
	qr/WARNING:  XX001: skipping damaged page \d+ of acikv table "large"/, '... or of a large value');
$node->sql_is(q{SELECT v = repeat('z', 20000) FROM saved_large}, 't', '... which costs only its row');
$node->messages_like("$skip $_", $damaged, "... but not for $_")
  for 'CREATE INDEX ON leaves (k)', 'VACUUM FULL leaves';
$node->messages_like("CREATE ROLE nobody; SET ROLE nobody; $skip", qr/42501/, '... and no one else can');
$node->sql('INSERT INTO t VALUES (0); SELECT acikv_persist(); DROP TABLE leaves; TRUNCATE large');
$node->sql('SELECT acikv_persist()');
$node->crash;
$node->sql_is('SELECT count(*) FROM t', 1001, '... and written');
$node->store_sound_ok('dropping or emptying the damaged tables mends the store');

# The damage comes after the promise to commit.  The second row is the longer, and so leaves no copy
# of the first in the write set's page.
$node->sql(
	q{
	CREATE TABLE promised USING acikv AS SELECT 'promised-row' AS v;
	SELECT acikv_persist();
	BEGIN;
	INSERT INTO promised VALUES (repeat('.', 100));
	UPDATE t SET v = 'committed' WHERE k = 1;
	PREPARE TRANSACTION 'p'});
$node->stop;
$repair = damage($node->data_dir, 'promised-row');
$node->start;
$node->messages_like("COMMIT PREPARED 'p'", qr/WARNING:  XX001: committed acikv rows are lost with 1 damaged page/,
	'a commit that meets damage says so');
$node->sql_is('SELECT v FROM t WHERE k = 1', 'committed', '... and the rest of it is applied');
$node->stop;
$repair->();
$node->start;
$node->messages_like('TABLE promised', $damaged, '... and the page, which lacks a row, stays damaged');
$node->sql('DROP TABLE promised; SELECT acikv_persist()');
$node->store_sound_ok('... until its table is dropped');

# Gives one table the anchor of another.
my ($from, $to) =
  map { $node->data_dir . '/' . $node->sql("SELECT pg_relation_filepath('$_')") } qw(t doomed);
$node->stop;
copy($from, $to) or die "could not copy $from: $!";
$node->start;
$node->sql_is('SELECT DISTINCT relation FROM acikv_verify() WHERE relation IS NOT NULL',
	'doomed', 'it checks keyspaces against tables');
$node->messages_like('TABLE doomed', qr/ERROR: .*acikv/, "a table never shows another's rows");
$node->sql_is('DROP TABLE doomed; SELECT count(*) FROM t', 1001, '... nor drops them');

done_testing();
