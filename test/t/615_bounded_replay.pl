# Transactions many times the size of the cache are logged and replayed in little private memory.
# ACIKV_ROWS and ACIKV_CACHE choose another size.
use strict;
use warnings;

use Connection;
use List::Util qw(max);
use PostgreSQL::Test::Utils;
use Standbys;
use Test::More;

my $rows  = $ENV{ACIKV_ROWS}  // 400_000;
my $cache = $ENV{ACIKV_CACHE} // '4MB';

# Less than 32 bytes for each row.
my $memory_limit_kb = 12 * 1024;

my $primary = launch_primary(
	'primary',
	conf => "acikv.cache_size = $cache\nwork_mem = 1MB\nwal_keep_size = 8GB");
$primary->sql('CREATE TABLE big (k int, n int, pad text) USING acikv');
my $standby = standby_of($primary, 'standby');
my $writer = Connection->new($primary);
my %pids = (
	logged   => $writer->pid,
	replayed => $standby->sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'startup'"));
my %peaks_kb = map { $_ => 0 } keys %pids;

sub measure
{
	$peaks_kb{$_} = max($peaks_kb{$_}, slurp_file("/proc/$pids{$_}/status") =~ /^RssAnon:\s*(\d+)/m)
	  for keys %pids;
	return;
}

for my $step (
	[ "INSERT INTO big SELECT k, 0, repeat('x', 20) FROM (SELECT generate_series(1, $rows) k) s", 0 ],
	[ 'UPDATE big SET n = 1', $rows ])
{
	my ($statement, $sum) = @$step;

	$writer->start($statement);
	measure() until $writer->poll(0.02);

	my $end = $writer->query("SELECT pg_logical_emit_message(true, 'flush', '')");
	$standby->wait_for('the replay',
		sub { measure(); $standby->holds("SELECT pg_last_wal_replay_lsn() > '$end'") });
	$standby->sql_is('SELECT count(*), sum(n) FROM big', "$rows|$sum", $statement);
}
ok($peaks_kb{$_} > 0 && $peaks_kb{$_} < $memory_limit_kb, "$_ in $peaks_kb{$_} kB of private memory")
  for sort keys %pids;

done_testing();
