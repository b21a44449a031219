#!/usr/bin/perl
# usage: bench/report-engine.pl RESULTS.csv
#
# Prints the engine benchmark's tables and ratios, and draws its plots beside the CSV file.

use strict;
use warnings;

use FindBin;
use List::Util qw(reduce uniq);

use lib $FindBin::Bin;
use Report;

# The name of a throughput figure.  The runs with one thread and the data in cache are a part apart.
sub rate
{
	my ($part, $workload, $side, $threads) = @_;
	$part = 'ycsb' if $part eq 'threads' && $threads == 1;
	return [ $part, $workload, $side, $threads, 'ops/s' ];
}

sub compare
{
	my ($part, $threads, $title) = @_;
	my @workloads = grep { defined median(@{ rate($part, $_, 'acikv', $threads) }) } distinct($part);
	my @sides = sides_of($part);
	my @rows = map {
		my $side = $_;
		[ $side, map { spread(@{ rate($part, $_, $side, $threads) }) } @workloads ]
	} @sides;
	$title .= $threads == 1 ? ', one thread' : ", $threads threads";
	table("$title: operations a second", [ 'Side', @workloads ], @rows);
	bar_plot(
		"engine-$part-$threads",
		"set title '$title'\nset ylabel 'operations a second'\nset logscale y\n"
		  . "set format y '%.0s%c'",
		\@workloads,
		\@sides,
		sub { rate($part, @_, $threads) });
	return;
}

# A row for the table of ratios, unless a side was not measured.
sub ratio_row
{
	my ($what, $ours, $theirs) = @_;
	my (undef, $text) = ratio($ours, $theirs) or return;
	return [ $what, $text ];
}

sub against_best
{
	my ($workload, @sides) = @_;
	my %rates = map { $_ => median(@{ rate('ycsb', $workload, $_, 1) }) } @sides;
	my $best = reduce { $rates{$a} > $rates{$b} ? $a : $b } grep { defined $rates{$_} } @sides;
	return unless defined $best;
	return ratio_row("$workload against $best", map { rate('ycsb', $workload, $_, 1) } 'acikv', $best);
}

sub ratios
{
	my @peers = grep { $_ ne 'acikv' } sides_of('ycsb');
	my @rows;
	for my $workload (distinct('ycsb'))
	{
		push @rows, against_best($workload, grep { !/-sync/ } @peers),
		  against_best($workload, grep { /-sync/ } @peers);
	}
	for my $workload (distinct('threads'))
	{
		push @rows,
		  ratio_row("$workload, two threads against one", map { rate('threads', $workload, 'acikv', $_) } 2, 1);
	}
	table('acikv against the best peer, and against itself', [ 'What', 'Ratio' ], @rows);
	return;
}

# Tabulates an experiment on acikv alone, and returns a row of medians for each of its settings.
sub series
{
	my ($part, $title, $setting_name, @metrics) = @_;
	my ($workload) = distinct($part) or return;
	my (@rows, @medians);
	for my $setting (distinct($part, $workload, 'acikv'))
	{
		my @figure = ($part, $workload, 'acikv', $setting);
		push @rows, [ $setting, map { spread(@figure, $_) } @metrics ];
		push @medians, [ $setting, map { median(@figure, $_) } @metrics ];
	}
	table($title, [ $setting_name, @metrics ], @rows);
	return @medians;
}

sub durability
{
	my @intervals = series('interval', 'Writes against the persist interval', 'Interval, ms', 'ops/s');
	line_plot(
		'engine-interval',
		"set title 'Writes against the persist interval, one thread'\nset logscale x\n"
		  . "set xlabel 'persist interval, ms'\nset ylabel 'operations a second'\n"
		  . "set yrange [0:]\nset format y '%.1s%c'",
		[ 'acikv', @intervals ]);

	my @groups = series('group', 'Group commit', 'Threads', 'ops/s', 'latency_us');
	line_plot(
		'engine-group',
		"set title 'Group commit, 1 to 64 threads'\nset xrange [0:]\nset yrange [0:]\n"
		  . "set xlabel 'operations a second'\nset ylabel 'mean latency, microseconds'",
		[ 'acikv', map { [ @$_[ 1, 2 ] ] } @groups ]);
	return;
}

sub recovery
{
	my @sizes = series('recovery', 'Recovery, with a cold file', 'Store, MB', 'ms', 'page_table_kB')
	  or return;
	my $axes = "set xlabel 'store, MB'\nset xrange [0:]\nset yrange [0:]";
	line_plot(
		'engine-recovery',
		"set title 'Recovery time'\nset ylabel 'ms'\n$axes",
		[ 'acikv', map { [ @$_[ 0, 1 ] ] } @sizes ]);
	line_plot(
		'engine-page-table',
		"set title 'Memory of the page table'\nset ylabel 'kB'\n$axes",
		[ 'acikv', map { [ @$_[ 0, 2 ] ] } @sizes ]);
	return;
}

load_results(@ARGV);
for my $part (grep { /^(ycsb|threads|small-cache)$/ } distinct())
{
	my $title = $part eq 'small-cache' ? 'A cache of 4 MB' : 'Data in cache';
	compare($part, $_, $title) for uniq map { distinct($part, $_, 'acikv') } distinct($part);
}
ratios();
durability();
recovery();
