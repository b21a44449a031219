# With acikv.wal = off, a publication never silently leaves acikv rows out, and a subscriber loses none.
use strict;
use warnings;

use AcikvNode;
use Copies;
use Test::More;

my $node = AcikvNode->launch('main', allows_streaming => 'logical', conf => 'acikv.wal = off');
create_tables($node);

$node->sql(
	q{
	CREATE SCHEMA published;
	CREATE TABLE parted (k int PRIMARY KEY) PARTITION BY LIST (k);
	CREATE TABLE holder (k int) PARTITION BY LIST (k);
	CREATE TABLE held PARTITION OF holder DEFAULT USING acikv;
	CREATE UNLOGGED TABLE published.unlogged (k int) USING acikv});
my $by_name = 'CREATE PUBLICATION p FOR TABLE h, parted';
my $by_schema = 'CREATE PUBLICATION p FOR TABLES IN SCHEMA published';

# Only the second statement of each pair has anything to object to.
for my $case (
	[ '',         'CREATE PUBLICATION p FOR TABLE t' ],
	[ '',         'CREATE PUBLICATION p FOR TABLE holder' ],
	[ '',         'CREATE PUBLICATION p FOR ALL TABLES' ],
	[ '',         'CREATE PUBLICATION p FOR TABLES IN SCHEMA public' ],
	[ $by_name,   'ALTER PUBLICATION p ADD TABLE t' ],
	[ $by_name,   'ALTER PUBLICATION p SET TABLE t' ],
	[ $by_name,   'ALTER TABLE h SET ACCESS METHOD acikv' ],
	[ $by_name,   'CREATE TABLE part PARTITION OF parted DEFAULT USING acikv' ],
	[ $by_name,   'ALTER TABLE parted ATTACH PARTITION doomed DEFAULT' ],
	[ $by_schema, 'CREATE TABLE published.new (k int) USING acikv' ],
	[ $by_schema, 'CREATE TABLE published.new USING acikv AS SELECT 1' ],
	[
		"$by_schema; CREATE TEMP TABLE new (k int); SET search_path = published",
		'CREATE TABLE new USING acikv AS SELECT 1'
	],
	[ $by_schema, 'EXPLAIN ANALYZE CREATE TABLE published.new USING acikv AS SELECT 1' ],
	[ $by_schema, 'ALTER TABLE t SET SCHEMA published' ],
	[ $by_schema, 'ALTER TABLE published.unlogged SET LOGGED' ],
	[
		'DROP TABLE t, doomed, holder; CREATE PUBLICATION p FOR ALL TABLES',
		'CREATE TABLE new (k int) USING acikv'
	])
{
	my ($before, $statement) = @$case;
	$node->messages_like(
		"BEGIN; $before;\n\\warn now\n$statement; ROLLBACK",
		qr/\Anow\n.*WARNING: .*acikv table .* will not be published/,
		$statement);
}

is( $node->messages(
		q{
		BEGIN;
		CREATE ROLE filer;
		GRANT CREATE ON SCHEMA published TO filer;
		ALTER TABLE h OWNER TO filer;
		SET ROLE filer;
		CREATE TABLE published.new (k int);
		ALTER TABLE h SET SCHEMA published;
		ROLLBACK}),
	'', 'the check needs no privilege that the statement does not');

is( $node->messages(
		q{
		BEGIN;
		CREATE TABLE strayed AS SELECT set_config('search_path', '', true) AS path;
		RESET search_path;
		COPY strayed FROM STDIN WHERE set_config('search_path', '', true) = '';}
		  . "\nrow\n\\.\nROLLBACK"),
	'', 'a statement may change the search path that led to its table');

# A subscriber confirms what it has committed, and is never sent it again.
$node->sql('CREATE TABLE feed (k int PRIMARY KEY); INSERT INTO feed VALUES (1);
	CREATE TABLE keyless (v text); ALTER TABLE keyless REPLICA IDENTITY FULL;
	CREATE PUBLICATION feed FOR TABLE feed, keyless');
my $subscriber = AcikvNode->launch(
	'subscriber',
	conf => q{
	max_replication_slots = 4
	wal_retrieve_retry_interval = 100ms});
my $publisher = $node->connstr('postgres') =~ s/'/''/gr;
$subscriber->sql(
	qq{
	CREATE TABLE feed (k int PRIMARY KEY) USING acikv;
	CREATE TABLE keyless (v text) USING acikv;
	CREATE SUBSCRIPTION feed CONNECTION '$publisher' PUBLICATION feed});
$subscriber->wait_until("SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel");

# Without a key the subscriber searches the table, and waits for a writer who may make a row match.
$node->sql("INSERT INTO keyless VALUES ('sent')");
$subscriber->wait_until("UPDATE keyless SET v = 'drifted' RETURNING true");
my $mender = $subscriber->session("BEGIN; UPDATE keyless SET v = 'sent'");
$node->sql("UPDATE keyless SET v = 'changed'; INSERT INTO feed VALUES (0)");
$subscriber->wait_until(
	'SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted) OR EXISTS (SELECT FROM feed WHERE k = 0)');
$mender->query_safe('COMMIT');
$mender->quit;
$subscriber->wait_until('DELETE FROM feed WHERE k = 0 RETURNING true');
$subscriber->sql_is('TABLE keyless', 'changed', 'a subscriber finds a row that is being updated');

$node->sql('INSERT INTO feed VALUES (2), (3); UPDATE feed SET k = 4 WHERE k = 2');
$subscriber->wait_until('SELECT sum(k) = 8 FROM feed');
$subscriber->sql('ALTER SUBSCRIPTION feed DISABLE');
$subscriber->crash;
$subscriber->sql_is('TABLE feed ORDER BY k', "1\n3\n4", 'a subscriber keeps what it has applied');

# The publisher's slot now stands still.  It needs old catalog rows, and no others.
$node->messages_like(
	'DELETE FROM t WHERE k > 100; SELECT acikv_persist(); VACUUM VERBOSE t',
	qr/ 0 deleted rows that are not yet removable, 900 index entries removed/,
	'an idle logical slot keeps no deleted rows');

done_testing();
