#!/usr/bin/perl
# usage: bench/report-sql.pl RESULTS.csv
#
# Prints the SQL benchmark's tables, and draws its plots beside the CSV file.

use strict;
use warnings;

use FindBin;
use List::Util qw(uniq);

use lib $FindBin::Bin;
use Report;

my %titles = (
	stall => 'Random updates of the large table',
	file => 'Space on disk, as a multiple of the table after its load',
	endurance => 'A queue under an old snapshot',
	idle => 'An idle server',
	bloat => 'Size after churn with autovacuum on, as a multiple of the size before',
	bytes => 'Bytes written for each update',
	logging => 'Updates, and bytes of WAL for each, with rows logged and not',
	gate => 'The share of their time that sessions wait at the gate',
	growth => 'Growth in rows and in connections',
	cache => 'A table four times the memory of each side',
	mixed => 'A transaction that updates a row and inserts into a second table');

# The parts that run workload files: each one's folder and title.
my %contests = (
	compare => [ 'compare', 'Single statements' ],
	tuned => [ 'compare', 'Small writes' ],
	apps => [ 'apps', 'Application patterns' ],
	survey => [ 'survey', 'A survey of other patterns' ]);

# A workload's description and rival.
sub describe
{
	my ($folder, $workload) = @_;
	my $path = "$FindBin::Bin/sql/$folder/$workload.sql";
	open my $file, '<', $path or die "cannot read $path: $!\n";
	my $text = do { local $/; <$file> };
	my ($description) = $text =~ /\A-- (.*)/;
	my ($rival) = $text =~ /^-- rival: (\w+)/m;
	return ($description // '', $rival // 'async');
}

sub private_megabytes
{
	my @figure = @_;
	my $kilobytes = median(@figure, 0, 'backend_private_kB');
	return number($kilobytes && $kilobytes / 1024);
}

# Lists the workloads from acikv's best to its worst.
sub contest
{
	my ($part) = @_;
	my ($folder, $title) = @{ $contests{$part} };
	my @sides = grep { my $side = $_; grep { $_ eq $side } sides_of($part) } qw(sync async unlogged acikv);
	my (%ratios, %rows);
	for my $workload (distinct($part))
	{
		my ($description, $rival) = describe($folder, $workload);
		my ($ratio, $text) = ratio(map { [ $part, $workload, $_, 0, 'tps' ] } 'acikv', $rival) or next;
		$ratios{$workload} = $ratio;
		$rows{$workload} = [
			$workload,
			(map { spread($part, $workload, $_, 0, 'tps') } @sides),
			"$text $rival",
			join(', ', map { private_megabytes($part, $workload, $_) } $rival, 'acikv'),
			$description
		];
	}
	my @ranked = sort { $ratios{$b} <=> $ratios{$a} || $a cmp $b } keys %ratios or return;
	table("$title: runs of the script a second",
		[ 'Workload', @sides, 'Ratio', 'Backend, MB: heap, acikv', 'Script' ],
		@rows{@ranked});
	my @slower = grep { $ratios{$_} < 1 } @ranked;
	printf "\nacikv is slower in %d of %d%s\n", scalar @slower, scalar @ranked,
	  @slower ? ': ' . join(', ', @slower) . '.' : '.';
	ratio_plot(
		"sql-$part",
		"set title '$title'\nset xlabel \"acikv's rate, as a multiple of a tuned heap's\"",
		map { [ "$_ (" . (describe($folder, $_))[1] . ')', $ratios{$_} ] } @ranked);
	return;
}

# One column a side, and one row for everything else that names a figure.
sub tabulate
{
	my ($part) = @_;
	my @sides = sides_of($part);
	my $paired = "@sides" eq 'async acikv';
	my @rows;
	for my $workload (distinct($part))
	{
		for my $setting (uniq map { distinct($part, $workload, $_) } @sides)
		{
			for my $metric (uniq map { distinct($part, $workload, $_, $setting) } @sides)
			{
				my @figures = map { [ $part, $workload, $_, $setting, $metric ] } @sides;
				push @rows,
				  [
					$setting ? "$workload $setting" : $workload,
					$metric,
					(map { spread(@$_) } @figures),
					$paired ? (ratio(reverse @figures))[1] // '-' : ()
				  ];
			}
		}
	}
	table($titles{$part}, [ 'Workload', 'Measure', @sides, $paired ? 'acikv / async' : () ], @rows);
	return;
}

sub timeline
{
	my ($workload, $name, $title) = @_;
	my @series = map {
		my @figure = ('timeline', $workload, $_);
		[ $_, map { [ $_, median(@figure, $_, 'tps') ] } distinct(@figure) ]
	} distinct('timeline', $workload);
	line_plot(
		$name,
		"set title '$title'\nset xlabel 'seconds'\nset ylabel 'transactions a second'\nset yrange [0:]",
		@series);
	return;
}

load_results(@ARGV);
print median(qw(run server - 0 huge_pages))
  ? "Heap had huge pages.\n"
  : "Heap had no huge pages, which favours acikv.\n";
contest($_) for grep { $contests{$_} } distinct();
tabulate($_) for grep { $titles{$_} } distinct();
timeline('update', 'sql-stall', 'Random updates, in steps of 100 ms');
timeline('queue', 'sql-endurance', 'A queue under an old snapshot');
table(
	'Time taken',
	[ 'Part', 'Seconds' ],
	map { [ $_, median('run', $_, '-', 0, 'seconds') ] } grep { $_ ne 'server' } distinct('run'));
