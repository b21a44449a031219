#!/usr/bin/perl
# usage: bench/latency.pl SIDE PGBENCH-LOG...
#
# Turns pgbench's logs of single transactions into lines of the SQL benchmark's CSV file: latency
# percentiles, and the rate in each 100 ms.

use strict;
use warnings;

use List::Util qw(max min);

my $side = shift;
my (@latencies, %windows);
while (<>)
{
	my (undef, undef, $microseconds, undef, $second, $fraction) = split;
	push @latencies, $microseconds;
	$windows{ $second * 10 + int($fraction / 100_000) }++;
}

# The first and the last window are not whole.
my ($first, $last) = (min(keys %windows) + 1, max(keys %windows) - 1);
my @rates = map { 10 * ($windows{$_} // 0) } $first .. $last;
printf "timeline,update,%s,%.1f,tps,%d\n", $side, $_ / 10, $rates[$_] for 0 .. $#rates;

@rates = sort { $a <=> $b } @rates;
@latencies = sort { $a <=> $b } @latencies;
my @figures = (
	[ 'slowest/median', $rates[0] / ($rates[ @rates / 2 ] || 1) ],
	map { [ "p${_}_ms", $latencies[ $#latencies * $_ / 100 ] / 1000 ] } 50, 99, 99.9, 100);
print "stall,update,$side,0,$_->[0],$_->[1]\n" for @figures;
