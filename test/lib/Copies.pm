# What the tests of copied, stale and damaged stores share: the tables, and what a refusal must be.
package Copies;

use strict;
use warnings;

use Exporter 'import';
use File::Path qw(rmtree);
use PostgreSQL::Test::RecursiveCopy;
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

our @EXPORT = qw(create_tables copy_directory refusal refused_ok maintenance_goes_on_ok way_out_ok
  flip_bytes damage);

sub create_tables
{
	my ($node) = @_;
	$node->sql(
		q{
		CREATE TABLE t (k int PRIMARY KEY, v text) USING acikv;
		CREATE TABLE doomed (k int PRIMARY KEY) USING acikv;
		CREATE TABLE h (k int);
		INSERT INTO t SELECT g, md5(g::text) FROM generate_series(1, 1000) g;
		INSERT INTO doomed VALUES (1);
		SELECT acikv_persist()});
	return;
}

# Replaces the target, if there is one.
sub copy_directory
{
	my ($source, $target) = @_;
	rmtree($target);
	PostgreSQL::Test::RecursiveCopy::copypath($source, $target);
	return;
}

# Matches an error that names acikv, the cause and a way out.
sub refusal
{
	my ($sqlstate, $cause) = @_;
	return qr/ERROR:  $sqlstate: (?=[^\n]*acikv)(?=.*$cause).*\nHINT:  /s;
}

# One test: VACUUM and ANALYZE skip table t with a warning, and go on to table h.
sub maintenance_goes_on_ok
{
	my ($node, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my @skips = map { qr/WARNING: .* skipping $_ of "t" --- .*acikv/ } qw(vacuum analyze);

	return $node->messages_like(
		'VACUUM (VERBOSE, ANALYZE) t, h',
		qr/$skips[0].*$skips[1].*vacuuming "postgres.public.h".*analyzing "public.h"/s,
		"$name: VACUUM and ANALYZE go on to other tables");
}

# No use of table t gives an answer, and the rest of the server works.
sub refused_ok
{
	my ($node, $pattern, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$node->messages_like('SELECT count(*) FROM t', $pattern, "$name: a scan is refused");
	$node->messages_like('SET enable_seqscan = off; SELECT * FROM t WHERE k = -1',
		$pattern, "$name: so is an index scan that would find nothing");
	$node->messages_like('INSERT INTO t VALUES (0)', $pattern, "$name: so is a write");
	$node->sql_is('INSERT INTO h VALUES (1); CHECKPOINT; DELETE FROM h WHERE k = 1 RETURNING k',
		1, "$name: heap tables work");
	maintenance_goes_on_ok($node, $name) if $node->sql('SELECT pg_is_in_recovery()') eq 'f';
	$node->sql_is("BEGIN; DROP TABLE doomed; SELECT to_regclass('doomed') IS NULL; ROLLBACK",
		't', "$name: acikv tables can be dropped");
	return;
}

# Follows the hint: gives the store up, and starts again with empty tables.
sub way_out_ok
{
	my ($node, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$node->sql('DROP TABLE doomed');
	$node->stop;
	rmtree($node->store_directory);
	$node->start;
	$node->sql("TRUNCATE t; INSERT INTO t VALUES (1, 'new'); SELECT acikv_persist()");
	$node->crash;
	$node->sql_is('TABLE t; SELECT * FROM acikv_verify()', '1|new', "$name: the way out works");
	return;
}

# Inverts the byte at each offset of a file.
sub flip_bytes
{
	my ($path, @offsets) = @_;

	open my $file, '+<:raw', $path or die "could not open $path: $!";
	for my $offset (@offsets)
	{
		my $byte;
		sysseek($file, $offset, 0) && sysread($file, $byte, 1) or die "could not read $path: $!";
		sysseek($file, $offset, 0) && syswrite($file, ~$byte) or die "could not write $path: $!";
	}
	close $file;
	return;
}

# Damages every copy of a string in a data directory's store.  Returns a function that undoes that.
sub damage
{
	my ($directory, $text) = @_;
	my $file  = "$directory/acikv/store";
	my $bytes = slurp_file($file);
	my @offsets;

	push @offsets, $-[0] while $bytes =~ /\Q$text/g;
	die "\"$text\" is not in the store" unless @offsets;
	flip_bytes($file, @offsets);
	return sub { flip_bytes($file, @offsets) };
}

1;
