# Extensions, tools and settings that take every table for a heap table.
use strict;
use warnings;

use AcikvNode;
use Connection;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'max_prepared_transactions = 1');

# ---- Swapping files, as pg_repack does ----

sub swap
{
	my ($one, $other) = @_;
	return qq{
		UPDATE pg_class c SET relfilenode = o.relfilenode FROM pg_class o
		WHERE (c.relname, o.relname) IN (('$one', '$other'), ('$other', '$one'));};
}

$node->sql(
	q{
	CREATE TABLE a USING acikv AS SELECT 1 AS k;
	CREATE TABLE b USING acikv AS SELECT 2 AS k;
	CREATE TABLE h USING heap AS SELECT 3 AS k;
	CREATE TABLE empty (k int) USING heap});

my $method_of = sub { "(SELECT oid FROM pg_am WHERE amname = '$_[0]')" };
my %swaps = (
	'a swap with a heap table'    => swap('a', 'h') . 'COMMIT',
	'... that is empty'           => swap('a', 'empty') . 'DROP TABLE empty; COMMIT',
	'... that is kept alone'      => swap('a', 'h') . 'DROP TABLE a; COMMIT',
	'... in a savepoint'          => 'SAVEPOINT s;' . swap('a', 'h') . 'COMMIT',
	'... that is prepared'        => swap('a', 'h') . "PREPARE TRANSACTION 'x'",
	'... made in its transaction' => 'CREATE TABLE n (k int) USING heap;' . swap('a', 'n') . 'COMMIT',
	'calling a heap table acikv'  => "UPDATE pg_class SET relam = ${\ $method_of->('acikv')} WHERE relname = 'h'; COMMIT",
	'calling an acikv table heap' => "UPDATE pg_class SET relam = ${\ $method_of->('heap')} WHERE relname = 'a'; COMMIT");

$node->messages_like("BEGIN; $swaps{$_}", qr/ERROR:  55000: cannot swap storage .*acikv/, "refused: $_")
  for sort keys %swaps;
$node->sql_is('TABLE a; TABLE h', "1\n3", 'the tables keep their rows');
$node->sql(swap('a', 'b') . 'DROP TABLE b');
$node->crash;
$node->sql_is('TABLE a', 2, 'two acikv tables can swap their files');
$node->store_sound_ok('... and the store is sound');

# ---- The tables of extensions ----

# The tests run in a private copy of PostgreSQL.
my $folder = $node->config_data('--sharedir') . '/extension';
my %functions = (
	with_c   => q{CREATE FUNCTION with_c() RETURNS bigint LANGUAGE C AS 'acikv', 'acikv_persist'},
	only_sql => q{CREATE FUNCTION only_sql() RETURNS int RETURN 1});

for my $name (keys %functions)
{
	append_to_file("$folder/$name.control", "default_version = '1'\n");
	append_to_file(
		"$folder/$name--1.sql", qq{
		CREATE TABLE ${name}_plain (k int);
		CREATE TABLE ${name}_chosen (k int) USING acikv;
		CREATE TABLE ${name}_parted (k int) PARTITION BY LIST (k);
		$functions{$name};});
	append_to_file("$folder/$name--1--2.sql", "SELECT 1 AS k INTO ${name}_later;");
}

my $default = 'SET default_table_access_method = acikv;';
like(
	$node->messages("$default CREATE EXTENSION with_c; ALTER EXTENSION with_c UPDATE TO '2'"),
	qr/NOTICE: .*"with_c_plain" of extension "with_c" uses heap.*NOTICE: .*"with_c_later"/s,
	"an extension's tables stay heap, with a notice");
is($node->messages("$default SET client_min_messages = warning; CREATE EXTENSION only_sql"),
	'', '... for those who want notices');
$node->sql_is(
	q{SELECT string_agg(relname || ' ' || amname, ', ' ORDER BY relname)
	  FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relname LIKE 'with_c%'},
	'with_c_chosen acikv, with_c_later heap, with_c_plain heap',
	'... unless the script names acikv');
$node->messages_like(
	'ALTER TABLE with_c_plain SET ACCESS METHOD acikv',
	qr/0A000: cannot convert table "with_c_plain" of extension "with_c".*has C code/s,
	'a table of an extension with C code cannot be converted');
$node->messages_like('ALTER TABLE with_c_plain SET ACCESS METHOD heap, SET ACCESS METHOD acikv',
	qr/0A000: cannot convert/, '... even after a clause that changes nothing');
is($node->messages('ALTER TABLE only_sql_plain SET ACCESS METHOD acikv'), '', '... and any other can');

SKIP:
{
	skip 'a partitioned table has an access method from 17 on', 1 if $node->pg_version < 17;
	append_to_file(
		"$folder/with_c--2--3.sql", q{
		CREATE TABLE with_c_parent (k int) PARTITION BY LIST (k) USING acikv;
		CREATE TABLE with_c_child PARTITION OF with_c_parent DEFAULT;});
	$node->sql_is(
		qq{$default ALTER EXTENSION with_c UPDATE TO '3';
		SELECT amname FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relname = 'with_c_child'},
		'acikv', "an extension's partition gets the method that its parent names");
}

# ---- old_snapshot_threshold, which 17 no longer has ----

if ($node->pg_version >= 17)
{
	done_testing();
	exit;
}
$node->append_conf('postgresql.conf', 'old_snapshot_threshold = 0');
$node->restart;

$node->sql('CREATE TABLE old (k int PRIMARY KEY, n int) USING acikv; INSERT INTO old VALUES (1, 0), (2, 0)');
my $reader = Connection->new($node);
$reader->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$node->sql('UPDATE old SET n = 1; DELETE FROM old WHERE k = 2');

# A threshold of 0 lets PostgreSQL pass over snapshots that are five seconds old.
for my $rewrite ('VACUUM FULL old', 'CLUSTER old USING old_pkey')
{
	$node->sql("SELECT pg_sleep(3); UPDATE h SET k = k; SELECT pg_sleep(3); $rewrite");
}
is($reader->query('TABLE old'), "1|0\n2|0", 'rewrites keep the rows of a snapshot past the threshold');

done_testing();
