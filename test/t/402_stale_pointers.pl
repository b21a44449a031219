# No pointer to a large value is followed once its table has left acikv, which would crash the server.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch('main', conf => 'default_table_access_method = acikv');

$node->sql(
	q{
	CREATE FUNCTION big(n int) RETURNS text IMMUTABLE
	RETURN (SELECT string_agg(md5((n * 1000 + g)::text), '') FROM generate_series(1, 400) g);
	CREATE TABLE t (k text PRIMARY KEY, v text);
	CREATE TABLE h (LIKE t INCLUDING ALL) USING heap;
	INSERT INTO t VALUES ('a', big(1));
	INSERT INTO h TABLE t});

sub block { return "BEGIN; @{[ $_[1] // '' ]} DO \$\$ DECLARE kept text; BEGIN $_[0] END \$\$; ROLLBACK"; }
sub failing { return "BEGIN $_[0] RAISE 'no'; EXCEPTION WHEN raise_exception THEN END;"; }

my $read    = 'SELECT v INTO kept FROM t;';
my $to_heap = 'ALTER TABLE t SET ACCESS METHOD heap;';
my $use     = q{RAISE WARNING 'sound: %', kept = big(1);};
my $held    = qr/ERROR:  55006: cannot convert acikv table "t" while a function/;

$node->messages_like(block(failing($read) . "$to_heap $use"), $held, 'a read in a block that failed counts');
$node->messages_like(block("$read TRUNCATE t; $to_heap $use"), $held, 'so does one before a TRUNCATE');
$node->messages_like(block("INSERT INTO t VALUES ('b', big(1)) RETURNING v INTO kept; TRUNCATE t; $to_heap $use"),
	$held, 'so does RETURNING');
$node->messages_like(
	block("EXECUTE 'FETCH c' INTO kept; EXECUTE 'CLOSE c'; TRUNCATE t; $to_heap $use",
		'DECLARE c CURSOR FOR SELECT v FROM t, generate_series(1, 2) g ORDER BY -g; MOVE c;'),
	$held, 'so does a row that a cursor read earlier');
$node->messages_like(
	"SET @{[ $node->force_parallel ]} = on;" . block("EXECUTE 'SELECT v FROM t' INTO kept; TRUNCATE t; $to_heap $use"),
	$held, 'so does one that a parallel worker read');
$node->messages_like(block("$read ALTER TABLE t SET ACCESS METHOD acikv, SET ACCESS METHOD heap; $use"),
	$held, 'a clause that changes nothing does not hide the next');
$node->messages_like(
	"BEGIN; CREATE FUNCTION f() RETURNS int LANGUAGE plpgsql AS \$\$ DECLARE kept text; BEGIN $read $to_heap $use END \$\$;"
	  . 'ALTER TABLE h ADD n int DEFAULT f()',
	$held, 'a read by a function that DDL calls counts');
$node->sql(
	q{
	CREATE SCHEMA other;
	CREATE TABLE other.child (v text);
	CREATE TABLE child () INHERITS (other.child);
	INSERT INTO child VALUES (big(1));
	ALTER TABLE other.child ADD w text, SET ACCESS METHOD heap});
$node->messages_like(block("SELECT v INTO kept FROM child; ALTER TABLE child SET ACCESS METHOD heap; $use"),
	qr/55006: cannot convert/, 'a table is not mistaken for its parent of the same name');

my ($to_acikv, $read_h) = ('ALTER TABLE h SET ACCESS METHOD acikv;', 'SELECT v INTO kept FROM h;');
$node->messages_like(block(failing("$to_acikv $read_h") . $use),
	qr/ERROR:  55006: cannot use large values of table "h"/, 'a conversion that may be rolled back gives no pointer');
$node->messages_like(block("BEGIN $to_acikv EXCEPTION WHEN raise_exception THEN END;" . failing($read_h) . $use),
	qr/sound: t/, 'one in an earlier block does');
$node->messages_like(block(failing($to_acikv . failing('TRUNCATE h;') . $read_h) . $use),
	qr/ERROR:  55006: cannot use large values of table "h"/, 'a TRUNCATE that fails does not hide the conversion');
$node->messages_like(block($to_acikv . failing('TRUNCATE h; INSERT INTO h TABLE t;' . $read_h) . "$read_h $use"),
	qr/sound: t/, '... nor is it taken for one');

my $in_savepoint = "BEGIN; SAVEPOINT s; $to_acikv";
my $file = $node->basedir . '/rows';
is($node->messages("COPY (SELECT 'b', big(2)) TO '$file'; $in_savepoint COPY h FROM '$file'; ROLLBACK"),
	'', 'COPY is not taken for a function');
$node->pgbench('-n -t 1 -M extended', 0, [qr{processed: 1/1}], [qr/^$/], 'nor is the extended protocol',
	{ script => "$in_savepoint SELECT v FROM h; ROLLBACK;" =~ s/; */;\n/gr });

my $reader = Connection->new($node);
$reader->query('BEGIN; DO $$ DECLARE kept text; BEGIN ' . failing($read) . ' END $$');
$node->messages_like("SET lock_timeout = 10; $to_heap", qr/55P03/, 'another session waits to convert the table');
$reader->query('COMMIT');

my $parallel = "SET @{[ $node->force_parallel ]} = on;";
$node->sql(
	q{CREATE FUNCTION value_of(name text, OUT v text) STABLE PARALLEL SAFE LANGUAGE plpgsql
	AS $$ BEGIN EXECUTE 'SELECT v FROM ' || name INTO v; END $$});
$reader->query("$parallel BEGIN; DO \$\$ DECLARE kept text; BEGIN EXECUTE 'SELECT value_of(''t'')' INTO kept; END \$\$");
$node->messages_like("BEGIN; $to_heap", $held, 'a read by a function in a worker counts, though its lock is gone');
$reader->query('COMMIT');
is($node->messages("BEGIN; $to_heap"), '', '... until the transaction ends');
$node->messages_like($parallel . block(failing("$to_acikv EXECUTE 'SELECT value_of(''h'')' INTO kept;") . $use),
	qr/ERROR:  55006: cannot use large values of table "h"/, '... and a conversion that may be rolled back allows none');

$node->sql_is(
	q{
	CREATE TABLE twice (v text);
	ALTER TABLE twice SET ACCESS METHOD acikv, SET ACCESS METHOD heap;
	INSERT INTO twice VALUES (big(1)) RETURNING length(v)},
	12800, 'a table that goes to heap in a second clause gets its TOAST table');

is( $node->messages(
		'DECLARE c CURSOR WITH HOLD FOR SELECT 1; BEGIN;'
		  . join('', map { "CREATE TABLE t$_ (k int); ALTER TABLE t$_ SET ACCESS METHOD heap;" } 1 .. 110)
		  . 'COMMIT'),
	'', 'an open cursor does not disturb the conversion of tables that were not read');

$node->sql_is(
	q{
	CREATE TABLE wide (a int, b text, v text);
	INSERT INTO wide SELECT g * 1000003, g, big(g) FROM generate_series(1, 300) g;
	SET acikv.skip_damaged_pages = on;
	ALTER TABLE wide ALTER a TYPE bigint;
	ALTER TABLE wide ALTER a TYPE text;
	SELECT count(*) FROM wide WHERE v = big(b::int)},
	300, 'a rewrite that skips damaged pages finds the pointers of the old rows');

done_testing();
