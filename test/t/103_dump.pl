# pg_dump and pg_restore, in parallel, and between acikv and heap.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch('dump');
$node->sql(
	q{
	SET default_table_access_method = acikv;
	CREATE TABLE customer (id serial PRIMARY KEY, name text UNIQUE, photo text);
	CREATE TABLE purchase (customer int REFERENCES customer, day int, tags int[]) PARTITION BY HASH (day);
	CREATE TABLE purchase_0 PARTITION OF purchase FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE purchase_1 PARTITION OF purchase FOR VALUES WITH (MODULUS 2, REMAINDER 1) USING heap;
	CREATE INDEX ON purchase USING gin (tags);
	CREATE UNLOGGED TABLE scratch AS SELECT generate_series(1, 100) AS n;
	CREATE TABLE bare ();
	INSERT INTO bare SELECT FROM generate_series(1, 3);
	INSERT INTO customer (name, photo)
	SELECT 'c' || i, CASE WHEN i % 500 = 0 THEN repeat(md5(i::text), 10000) END
	FROM generate_series(1, 3000) i;
	INSERT INTO purchase SELECT i % 3000 + 1, i, ARRAY[i % 10] FROM generate_series(1, 20000) i;
	DELETE FROM purchase WHERE day % 7 = 0;
	UPDATE customer SET name = upper(name) WHERE id % 3 = 0;
	CREATE MATERIALIZED VIEW busiest AS SELECT customer, count(*) FROM purchase GROUP BY 1});

my $contents = join '',
  map { "SELECT count(*), sum(hashtext(t::text)) FROM $_ t;" } qw(customer purchase scratch bare busiest);
my $methods = q{
	SELECT string_agg(relname, ' ' ORDER BY relname)
	FROM pg_class JOIN pg_am a ON a.oid = relam WHERE amname = 'acikv'};
my $expected = $node->sql($contents);
my $dump     = PostgreSQL::Test::Utils::tempdir() . '/dump';

# The dump's workers share a snapshot that is older than these changes.
my $exporter = $node->session('BEGIN ISOLATION LEVEL REPEATABLE READ');
my $snapshot = $exporter->query_safe('SELECT pg_export_snapshot()');
$node->sql(q{DELETE FROM purchase WHERE day < 9000; UPDATE customer SET photo = ''; SELECT acikv_persist()});
$node->command_ok([ qw(pg_dump -Fd -j 3 -Z 0 --snapshot), $snapshot, '-f', $dump, 'postgres' ],
	'parallel dump');
$exporter->quit;

my $all_tables = 'bare busiest customer purchase_0 scratch';
for (
	[ parallel => $all_tables, '--jobs=3' ],
	[ single   => $all_tables, '--single-transaction' ],
	[ to_heap  => '',          '--no-table-access-method' ])
{
	my ($database, $acikv_tables, $option) = @$_;

	$node->sql("CREATE DATABASE $database");
	$node->command_ok([ qw(pg_restore --exit-on-error), $option, '-d', $database, $dump ], "restore $option");
	is($node->sql($contents, $database), $expected,     '... has the rows');
	is($node->sql($methods,  $database), $acikv_tables, '... and the access methods');
}

# Releases such as 16.4 and 17.0 fail to drop the index of a partitioned table, even on heap.
$node->sql('DROP INDEX purchase_tags_idx');
$node->command_ok([ qw(pg_restore --exit-on-error --clean --if-exists --jobs=3 -d postgres), $dump ],
	'restore over the original');
$node->sql_is($contents, $expected, '... has the rows');
$node->store_sound_ok('the store is sound');

done_testing();
