# Logical decoding says of an acikv table what it says of a heap table.
use strict;
use warnings;

use Standbys;
use Test::More;

my $node = launch_primary(
	'main',
	allows_streaming => 'logical',
	conf             => 'logical_decoding_work_mem = 64kB');
my $large = "(SELECT string_agg(md5(k || '.' || g), '') FROM generate_series(1, 400) g)";
my $long_key = "(SELECT string_agg(md5(k || '.' || g), '') FROM generate_series(1, 70) g)";

$node->sql("SELECT pg_create_logical_replication_slot('slot', 'test_decoding', false, true)");

sub changes
{
	my ($options) = @_;
	return $node->sql(
		"SELECT pg_logical_emit_message(true, 'flush', '') \\gset
		SELECT data FROM pg_logical_slot_get_changes('slot', NULL, NULL,
			'include-xids', '0', 'skip-empty-xacts', '1' $options)");
}

sub decode
{
	my ($method, $identity, $script, $options) = @_;

	$node->sql(
		"DROP TABLE IF EXISTS t;
		CREATE TABLE t (k int PRIMARY KEY, u text NOT NULL UNIQUE, v text) USING $method;
		ALTER TABLE t REPLICA IDENTITY $identity");
	changes('');
	$node->sql($script);
	return [ split /\n/, changes($options // '') ];
}

# Each statement changes one row, or changes rows in the order in which they came.
my $script = qq{
	INSERT INTO t SELECT g, g, g FROM generate_series(1, 9) g;
	UPDATE t SET v = NULL WHERE k = 1;
	UPDATE t SET k = -k WHERE k = 2;
	UPDATE t SET u = 'other' WHERE k = 3;
	UPDATE t SET v = $large WHERE k = 4;
	UPDATE t SET k = -k WHERE k = 4;
	UPDATE t SET v = v || 'more' WHERE k = -4;
	DELETE FROM t WHERE k = -4;
	UPDATE t SET u = $long_key WHERE k = 5;
	UPDATE t SET v = 'beside a large key' WHERE k = 5;
	INSERT INTO t VALUES (6, 6), (60, 60) ON CONFLICT (k) DO UPDATE SET v = 'again';
	INSERT INTO t VALUES (7, 7) ON CONFLICT DO NOTHING;
	BEGIN;
	UPDATE t SET v = 'first' WHERE k = 7;
	SAVEPOINT s; DELETE FROM t; ROLLBACK TO s;
	UPDATE t SET v = 'second' WHERE k = 7; RELEASE s;
	DELETE FROM t WHERE k = 7;
	COMMIT;
	ALTER TABLE t ADD added int DEFAULT 1;
	UPDATE t SET v = 'wider' WHERE k = 8;
	VACUUM FULL t;
	ALTER TABLE t ALTER added TYPE bigint;
	BEGIN; DELETE FROM t WHERE k = 8; PREPARE TRANSACTION 'kept'; COMMIT PREPARED 'kept';
	BEGIN; TRUNCATE t; COPY t FROM STDIN (FREEZE);\n1\t1\ta\t1\n\\.\nCOMMIT};

for my $identity ('DEFAULT', 'USING INDEX t_u_key', 'FULL', 'NOTHING')
{
	my @changes = map { decode($_, $identity, $script) } qw(acikv heap);

	cmp_ok(scalar @{ $changes[1] }, '>', 50, "REPLICA IDENTITY $identity: there are changes");
	is_deeply($changes[0], $changes[1], '... and they are the same');
}

my $bulk = q{
	BEGIN;
	INSERT INTO t SELECT g, g, g FROM generate_series(1, 2000) g;
	SAVEPOINT s; DELETE FROM t; ROLLBACK TO s;
	UPDATE t SET v = 'new';
	COMMIT};
is_deeply((map { decode($_, 'FULL', $bulk) } qw(acikv heap)), 'a transaction that spills to disk');

my $streamed = decode('acikv', 'DEFAULT', $bulk =~ s/SAVEPOINT.*//r, ", 'stream-changes', '1'");
is(scalar(grep { /^streaming change/ } @$streamed), 4000, 'a large transaction is streamed');

done_testing();
