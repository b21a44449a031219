# A subscriber gets every change to acikv tables, under each replica identity.
use strict;
use warnings;

use AcikvNode;
use Test::More;

my $publisher = AcikvNode->launch('publisher', allows_streaming => 'logical');
my $subscriber = AcikvNode->launch('subscriber');
my %identities = (by_key => 'DEFAULT', by_index => 'USING INDEX by_index_u_key', by_row => 'FULL');

for my $table (sort keys %identities)
{
	my $create = "CREATE TABLE $table (k int PRIMARY KEY, u int NOT NULL UNIQUE, v text)";
	my $identify = "ALTER TABLE $table REPLICA IDENTITY $identities{$table}";

	$publisher->sql("$create USING acikv; $identify; INSERT INTO $table VALUES (0, 0, 'copied')");
	$subscriber->sql("$create; $identify");
}
is($publisher->messages('CREATE PUBLICATION everything FOR ALL TABLES'), '', 'no warning');
$subscriber->sql("CREATE SUBSCRIPTION s CONNECTION '"
	  . $publisher->connstr
	  . ' dbname=postgres'
	  . "' PUBLICATION everything");
$subscriber->wait_for_subscription_sync($publisher, 's');

my $large = "(SELECT string_agg(md5(k || '.' || g), '') FROM generate_series(1, 400) g)";

for my $script (
	'INSERT INTO @ SELECT g, g, g FROM generate_series(1, 100) g',
	"UPDATE @ SET v = $large WHERE k % 10 = 0; UPDATE @ SET v = NULL WHERE k % 10 = 1",
	'UPDATE @ SET k = -k WHERE k % 2 = 0; UPDATE @ SET u = -u WHERE k % 5 = 0',
	'DELETE FROM @ WHERE k % 3 = 0',
	"INSERT INTO @ VALUES (1, 1), (500, 500) ON CONFLICT (k) DO UPDATE SET v = 'again'",
	'BEGIN; DELETE FROM @ WHERE k = 5; SAVEPOINT s; DELETE FROM @; ROLLBACK TO s; COMMIT',
	'VACUUM FULL @; BEGIN; DELETE FROM @; ROLLBACK',
	'TRUNCATE @; INSERT INTO @ VALUES (1, 1)')
{
	my @tables = sort keys %identities;

	$publisher->sql($script =~ s/@/$_/gr) for @tables;
	$publisher->sql('SELECT acikv_persist()');
	$publisher->wait_for_catchup('s');
	is_deeply([ map { $subscriber->digest($_) } @tables ], [ map { $publisher->digest($_) } @tables ],
		$script);
}

# The subscriber compares a row that a local writer rolls back meanwhile.  Equal keys wait for a lock.
my $create = q{
	CREATE TYPE slow;
	CREATE FUNCTION slow_in(cstring) RETURNS slow LANGUAGE internal STRICT AS 'int4in';
	CREATE FUNCTION slow_out(slow) RETURNS cstring LANGUAGE internal STRICT AS 'int4out';
	CREATE TYPE slow (INPUT = slow_in, OUTPUT = slow_out, LIKE = int4);
	CREATE FUNCTION slow_eq(a slow, b slow) RETURNS bool LANGUAGE sql
		RETURN CASE WHEN a::text = b::text THEN pg_advisory_xact_lock_shared(1) IS NOT NULL ELSE false END;
	CREATE OPERATOR = (FUNCTION = slow_eq, LEFTARG = slow, RIGHTARG = slow);
	CREATE OPERATOR CLASS slow_ops DEFAULT FOR TYPE slow USING hash AS OPERATOR 1 =;
	CREATE TABLE compared (key slow, v text) USING acikv;
	ALTER TABLE compared REPLICA IDENTITY FULL};
$_->sql($create) for $publisher, $subscriber;
$publisher->sql("INSERT INTO compared SELECT k::text::slow, $large FROM generate_series(1, 2) k");
$subscriber->sql('ALTER SUBSCRIPTION s REFRESH PUBLICATION');
$subscriber->wait_for_subscription_sync($publisher, 's');

my $writer = $subscriber->session(
	q{SELECT pg_advisory_lock(1); BEGIN; UPDATE compared SET key = '2', v = reverse(v) WHERE key::text = '1'});
$publisher->sql("DELETE FROM compared WHERE key::text = '2'; SELECT acikv_persist()");
$subscriber->wait_until("SELECT count(*) = 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted");
$writer->query_safe('ROLLBACK; SELECT pg_advisory_unlock(1)');
$writer->quit;
$publisher->wait_for_catchup('s');
$subscriber->sql_is('SELECT key FROM compared; SELECT apply_error_count FROM pg_stat_subscription_stats',
	"1\n0", "a local writer's rollback takes no large value from under the subscriber");

done_testing();
