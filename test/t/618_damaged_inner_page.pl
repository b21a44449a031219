# A write that is dropped with an inner page must not leave its old row readable.
use strict;
use warnings;

use Connection;
use Copies;
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $primary = launch_primary('primary', conf => "acikv.wal = on\nacikv.cache_size = 4MB");
$primary->sql(
	q{
	CREATE TABLE t (k int PRIMARY KEY, v text, n int) USING acikv;
	INSERT INTO t SELECT g, repeat('x', 100), 0 FROM generate_series(1, 1000) g;
	CREATE TABLE other (k int PRIMARY KEY, v text) USING acikv;
	INSERT INTO other SELECT g, repeat('y', 1000) FROM generate_series(1, 14000) g;
	CHECKPOINT});
my $standby = standby_of($primary, 'standby');
catch_up($primary, $standby);
$standby->restart;

# One session polls a row, which keeps its leaf in the cache, while others read another table.
my ($poller, $busy) = map { Connection->new($standby, options => '-c enable_seqscan=off -c enable_bitmapscan=off') } 1, 2;
my $poll = 'SELECT n FROM t WHERE k = 500';
for my $round (0 .. 55)
{
	$poller->query($poll);
	$busy->query("SELECT sum(length(v)) FROM other WHERE k BETWEEN $round * 250 AND $round * 250 + 250");
}

# The root of t is the only inner node with so few children.
my $file  = $standby->store_directory . '/store';
my $bytes = slurp_file($file);
my @roots = grep {
	my %node;
	@node{qw(count level)} = unpack 'SS', substr($bytes, $_ * 8192, 8);
	$node{level} == 1 && $node{count} > 10 && $node{count} < 30
} 2 .. length($bytes) / 8192 - 1;
flip_bytes($file, map { $_ * 8192 + 8000 } @roots);

$primary->sql('UPDATE t SET n = 1 WHERE k = 500');
catch_up($primary, $standby);
like(slurp_file($standby->logfile), qr/committed acikv rows are lost/, 'the write is dropped');
like($standby->messages($poll), qr/XX001/, 'a new session gets an error');
$poller->start($poll);
is($poller->finish->{sqlstate}, 'XX001', 'so does the polling session');

done_testing();
