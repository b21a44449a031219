# A subscriber with heap tables gets every change to acikv tables, under each replica identity.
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

done_testing();
