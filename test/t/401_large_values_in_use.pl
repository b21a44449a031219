# Large values under concurrent writers with a crash, and on a subscriber.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $body = q{CREATE FUNCTION body(seed int) RETURNS text IMMUTABLE LANGUAGE sql
	AS $$ SELECT string_agg(md5(seed || '.' || i), '') FROM generate_series(1, 100 + seed % 500) i $$;};
my $table  = 'CREATE TABLE doc (k int PRIMARY KEY, seed int, n int, v text)';
my $intact = 'SELECT count(*) FILTER (WHERE v = body(seed)), count(*) FROM doc';

my $node = AcikvNode->launch(
	'busy', conf => q{
	acikv.cache_size = 4MB
	acikv.persist_interval = 100ms
	jit = off});

$node->sql("$body $table USING acikv; CREATE INDEX ON doc (n); CREATE INDEX ON doc (md5(v))");

my $blanks  = "\\set k random(1, 20)\n\\set seed random(1, 100000)\n";
my $upsert  = 'INSERT INTO doc VALUES (:k, :seed, 0, body(:seed)) ON CONFLICT (k)';
my %scripts = (
	replace => "$upsert DO UPDATE SET seed = excluded.seed, v = excluded.v;",
	undo    => "BEGIN; $upsert DO NOTHING; DELETE FROM doc WHERE k = :k; ROLLBACK;",
	move    => 'UPDATE doc SET n = n + 1 WHERE k = :k;',
	delete  => 'DELETE FROM doc WHERE k = :k AND n > 0;',
	read    => 'SELECT 1 / (count(*) FILTER (WHERE v <> body(seed)) = 0)::int FROM doc;');

$node->pgbench('--no-vacuum --client=4 --transactions=400',
	0, [qr{processed: 1600/1600}], [qr/^$/], 'readers find the values of their rows',
	{ map { ("401_$_" => $blanks . $scripts{$_}) } keys %scripts });
$node->crash_with_wal_ahead;
like($node->sql($intact), qr/^([1-9]\d*)\|\1$/, 'so does recovery');
$node->indexes_agree_ok('doc', ['n >= 0'], 'the indexes agree');
$node->sql('DELETE FROM doc');
ok(eval { $node->wait_until("SELECT acikv_persist() \\gset\nSELECT acikv_table_size('doc') = 0"); 1 },
	'no value is left without a row')
  or diag $node->sql("SELECT acikv_table_size('doc'), used_bytes FROM pg_stat_acikv");
$node->store_sound_ok('the store is sound');

# A publisher does not send a value that an update has left alone.
my $publisher = AcikvNode->launch('publisher', allows_streaming => 'logical');
my $source    = $publisher->connstr . ' dbname=postgres';

$publisher->sql(
	qq{$body $table USING heap;
	INSERT INTO doc SELECT i, i, 0, body(i) FROM generate_series(1, 5) i;
	CREATE PUBLICATION docs FOR TABLE doc});
$node->sql("CREATE SUBSCRIPTION docs CONNECTION '$source' PUBLICATION docs");
$node->wait_for_subscription_sync($publisher, 'docs');
$publisher->sql(
	q{
	UPDATE doc SET n = 1;
	UPDATE doc SET seed = 9, v = body(9) WHERE k = 1;
	ALTER TABLE doc REPLICA IDENTITY FULL;
	UPDATE doc SET k = -k;
	DELETE FROM doc WHERE k = -2;
	INSERT INTO doc VALUES (6, 6, 0, body(6))});
$publisher->wait_for_catchup('docs');
is($node->digest('doc'), $publisher->digest('doc'), 'a subscriber has the values of its publisher');

done_testing();
