#!/usr/bin/perl
# usage: bench/report-sql.pl RESULTS.csv
#
# Prints the SQL benchmark's tables and targets, and draws its plots beside the CSV file.

use strict;
use warnings;

use FindBin;
use List::Util qw(uniq);

use lib $FindBin::Bin;
use Report;

my %titles = (
	stall => 'Random updates of the large table',
	tuned => 'Small transactions with wal_writer_flush_after = 0',
	idle => 'An idle server',
	bloat => 'Size after churn with no VACUUM, as a multiple of the size before',
	bytes => 'Bytes written for each update',
	growth => 'Growth in rows and in connections',
	cache => 'A table four times the cache',
	mixed => 'A transaction that updates a row and inserts into a second table');

# Each workload's rival, and the least ratio to it.
sub read_targets
{
	open my $file, '<', "$FindBin::Bin/sql/targets" or die "cannot read the targets: $!\n";
	return map { my ($workload, @rest) = split; ($workload => \@rest) } grep { !/^#/ } <$file>;
}

sub compare
{
	my %targets = read_targets();
	my @workloads = distinct('compare');
	my @sides = qw(sync async unlogged acikv);
	my $rate = sub { [ 'compare', @_, 0, 'tps' ] };
	my @rows;
	for my $workload (@workloads)
	{
		my ($rival, $least) = @{ $targets{$workload} };
		push @rows, [ $workload, map { spread(@{ $rate->($workload, $_) }) } @sides ];
		ratio_target("$workload against $rival", $least, map { $rate->($workload, $_) } 'acikv', $rival);
	}
	table('Transactions a second', [ 'Workload', @sides ], @rows);
	bar_plot(
		'sql-compare',
		"set title 'acikv and heap'\nset ylabel 'rate, as a multiple of asynchronous heap'\n"
		  . "set yrange [0:]",
		\@workloads,
		\@sides,
		sub { ($rate->(@_), median(@{ $rate->($_[0], 'async') })) });
	return;
}

# One column a side, and one row for everything else that names a figure.
sub tabulate
{
	my ($part) = @_;
	my @sides = uniq map { distinct($part, $_) } distinct($part);
	my @rows;
	for my $workload (distinct($part))
	{
		for my $setting (uniq map { distinct($part, $workload, $_) } @sides)
		{
			for my $metric (uniq map { distinct($part, $workload, $_, $setting) } @sides)
			{
				push @rows,
				  [
					$setting ? "$workload $setting" : $workload, $metric,
					map { spread($part, $workload, $_, $setting, $metric) } @sides
				  ];
			}
		}
	}
	table($titles{$part}, [ 'Workload', 'Measure', @sides ], @rows);
	return;
}

sub timeline
{
	my @series = map {
		my @figure = ('timeline', 'update', $_);
		[ $_, map { [ $_, median(@figure, $_, 'tps') ] } distinct(@figure) ]
	} distinct('timeline', 'update');
	line_plot(
		'sql-stall',
		"set title 'Random updates, in steps of 100 ms'\nset xlabel 'seconds'\n"
		  . "set ylabel 'transactions a second'\nset yrange [0:]",
		@series);
	return;
}

# A target on one of acikv's own figures.
sub bound
{
	my ($what, $relation, $limit, $part, $workload, $metric) = @_;
	my $value = median($part, $workload, 'acikv', 0, $metric) // return;
	target($what, "$relation $limit",
		number($value), $relation eq 'at least' ? $value >= $limit : $value <= $limit);
	return;
}

load_results(@ARGV);
compare();
tabulate($_) for grep { $titles{$_} } distinct();
timeline();
bound('slowest 100 ms against the median', 'at least', 0.25, qw(stall update slowest/median));
bound('growth of the files in the last third', 'at most', 1.05, qw(stall update file_growth));
bound('bytes written when idle', 'at most', 0, qw(idle none bytes));
bound("size after $_", 'at most', 1.2, 'bloat', $_, 'size') for distinct('bloat');
show_targets();
