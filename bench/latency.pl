#!/usr/bin/perl
# usage: bench/latency.pl SIDE WARM-UP-SECONDS PGBENCH-LOG...
#
# Turns pgbench's logs of single transactions into lines of the SQL benchmark's CSV file: latency
# percentiles, and the rate in each 100 ms.

use strict;
use warnings;

use List::Util qw(max min);

my ($side, $warm_up) = splice @ARGV, 0, 2;
my %windows;
while (<>)
{
	my (undef, undef, $microseconds, undef, $second, $fraction) = split;
	push @{ $windows{ $second * 10 + int($fraction / 100_000) } }, $microseconds;
}

# The last window is not whole.
my @counted = map { $windows{$_} // [] } min(keys %windows) + 10 * $warm_up .. max(keys %windows) - 1;
my @latencies = map { @$_ } @counted;
my @rates = map { 10 * @$_ } @counted;
printf "timeline,update,%s,%.1f,tps,%d\n", $side, $_ / 10, $rates[$_] for 0 .. $#rates;

@rates = sort { $a <=> $b } @rates;
@latencies = sort { $a <=> $b } @latencies;
my @figures = (
	[ 'slowest/median', $rates[0] / ($rates[ @rates / 2 ] || 1) ],
	map { [ "p${_}_ms", $latencies[ $#latencies * $_ / 100 ] / 1000 ] } 50, 99, 99.9, 100);
print "stall,update,$side,0,$_->[0],$_->[1]\n" for @figures;
