# What the two benchmark reports share: reading the CSV, medians, tables, ratios and plots.
#
# A figure is named by its part, workload, side, setting and metric.  Its rounds are repeated lines.
package Report;

use strict;
use warnings;

use Exporter 'import';
use File::Basename 'dirname';
use List::Util qw(max min uniq);

our @EXPORT = qw(load_results distinct sides_of median spread number table ratio
  bar_plot ratio_plot line_plot);

my (@lines, %values, $folder);

sub load_results
{
	my ($path) = @_;
	die "usage: $0 RESULTS.csv\n" unless defined $path;
	open my $file, '<', $path or die "cannot read $path: $!\n";
	$folder = dirname($path);
	<$file>;
	while (my $line = <$file>)
	{
		chomp $line;
		my @fields = split /,/, $line;
		push @lines, \@fields;
		push @{ $values{ join ',', @fields[ 0 .. 4 ] } }, $fields[5];
	}
	return;
}

# The values of the field after those given, in the order of the file.
sub distinct
{
	my @known = @_;
	my $prefix = join ',', @known;
	return uniq map { $_->[@known] } grep { join(',', @$_[ 0 .. $#known ]) eq $prefix } @lines;
}

sub sides_of
{
	my ($part) = @_;
	return uniq map { distinct($part, $_) } distinct($part);
}

sub rounds
{
	my @name = @_;
	return @{ $values{ join ',', @name } // [] };
}

sub middle
{
	my @sorted = sort { $a <=> $b } @_;
	return @sorted ? ($sorted[ $#sorted / 2 ] + $sorted[ @sorted / 2 ]) / 2 : undef;
}

# Undefined if the figure was not measured.
sub median
{
	my @name = @_;
	return scalar middle(rounds(@name));
}

sub number
{
	my ($value) = @_;
	return '-' unless defined $value;
	return sprintf '%.2fM', $value / 1e6 if abs $value >= 1e6;
	return sprintf '%.1fk', $value / 1e3 if abs $value >= 1e4;
	return sprintf abs $value >= 100 ? '%.0f' : '%.3g', $value;
}

# The median, with the least and the greatest round if there were several.
sub spread
{
	my @rounds = rounds(@_);
	my $text = number(middle(@rounds));
	return @rounds < 2 ? $text : "$text (" . number(min @rounds) . '-' . number(max @rounds) . ')';
}

# Prints a Markdown table, unless it has only its heading.
sub table
{
	my ($title, $heading, @rows) = @_;
	return unless @rows;
	my @widths = map {
		my $column = $_;
		max map { length $_->[$column] } $heading, @rows
	} 0 .. $#$heading;
	print "\n## $title\n\n";
	for my $row ($heading, [ map { '-' x $_ } @widths ], @rows)
	{
		print '| ', join(' | ', map { sprintf '%-*s', $widths[$_], $row->[$_] } 0 .. $#widths), " |\n";
	}
	return;
}

# Divides one figure by another: round by round if they took turns, else by the other's median.
# Returns the median ratio and its text, or nothing unless both were measured.
sub ratio
{
	my ($ours, $theirs) = @_;
	my @ours = rounds(@$ours);
	my @theirs = rounds(@$theirs);
	return if !@ours || !@theirs || min(@theirs) == 0;
	my @ratios = map { $ours[$_] / (@ours == @theirs ? $theirs[$_] : middle(@theirs)) } 0 .. $#ours;
	my $ratio = middle(@ratios);
	my $range = @ratios > 1 ? sprintf ' (%.2f-%.2f)', min(@ratios), max(@ratios) : '';
	return ($ratio, sprintf($ratio < 0.1 ? '%.3fx%s' : '%.2fx%s', $ratio, $range));
}

my %colours = (
	acikv => '#d62728',
	lmdb => '#1f77b4',
	'lmdb-sync' => '#aec7e8',
	bdb => '#2ca02c',
	'bdb-sync' => '#98df8a',
	sqlite => '#9467bd',
	'sqlite-sync' => '#c5b0d5',
	leveldb => '#8c564b',
	rocksdb => '#e6ab02',
	kyoto => '#7f7f7f',
	sync => '#aec7e8',
	async => '#1f77b4',
	unlogged => '#7f7f7f');

sub style
{
	my ($side) = @_;
	return "linecolor rgb '" . ($colours{$side} // 'black') . "' title '$side'";
}

sub gnuplot
{
	my ($name, $script, $height) = @_;
	$height //= 520;
	my $path = "$folder/$name.png" =~ s/'/''/gr;
	open my $plot, '|-', 'gnuplot' or die "cannot run gnuplot: $!\n";
	print $plot "set terminal pngcairo size 1100,$height noenhanced font 'sans,11'\n",
	  "set output '$path'\nset grid ytics\nset key below\nset offsets 0, 0, graph 0.05, 0\n$script\n";
	close $plot or die "gnuplot failed on $name\n";
	return;
}

# Bars with the range of the rounds.  $figure takes a group and a side, and returns a figure's name
# and, optionally, a number to divide it by.
sub bar_plot
{
	my ($name, $settings, $groups, $sides, $figure) = @_;
	return unless @$groups && @$sides;
	my $data = '';
	for my $group (@$groups)
	{
		$data .= qq{"$group"};
		for my $side (@$sides)
		{
			my ($figure_name, $unit) = $figure->($group, $side);
			my @rounds = map { $_ / ($unit // 1) } rounds(@$figure_name);
			$data .= join ' ', '', @rounds ? (middle(@rounds), min(@rounds), max(@rounds)) : ('NaN') x 3;
		}
		$data .= "\n";
	}
	my @bars = map {
		sprintf '$data using %d:%d:%d:xtic(1) %s', 3 * $_ + 2, 3 * $_ + 3, 3 * $_ + 4,
		  style($sides->[$_])
	} 0 .. $#$sides;
	gnuplot($name,
			"\$data << END\n${data}END\nset style data histogram\n"
		  . "set style histogram errorbars gap 2 linewidth 1\nset style fill solid border rgb 'black'\n"
		  . "set xrange [-0.6:$#$groups + 0.6]\nset xtics scale 0\n$settings\nplot "
		  . join(', ', @bars));
	return;
}

# A level bar from 1 for each [name, ratio], so that losses point left and wins right.
sub ratio_plot
{
	my ($name, $settings, @bars) = @_;
	return unless @bars;
	my $data = join '', map { qq{"$_->[0]" $_->[1]\n} } @bars;
	my @ratios = map { $_->[1] } @bars;
	my ($left, $right) = (min(0.6, @ratios) / 1.5, max(1.5, @ratios) * 1.5);
	my $colour = sub { $colours{ $_[0] } =~ s/#/0x/r };
	gnuplot(
		$name,
		"\$data << END\n${data}END\nunset key\nunset grid\nset grid xtics\nunset offsets\n"
		  . "set logscale x 2\nset format x '%.3gx'\nset xrange [$left:$right]\n"
		  . "set yrange [$#bars + 0.7:-0.7]\nset ytics scale 0\nset style fill solid\n$settings\n"
		  . 'plot $data using 2:0:(1):2:($0 - 0.35):($0 + 0.35):'
		  . sprintf('($2 < 1 ? %s : %s)', $colour->('async'), $colour->('acikv'))
		  . ':ytic(1) with boxxyerror linecolor rgb variable, '
		  . q{$data using ($2 < 1 ? 1 : $2):0:(sprintf('%.3g', $2)) with labels left offset 0.5, 0},
		140 + 24 * @bars);
	return;
}

# Each series is a side's name followed by its points, which are [x, y].
sub line_plot
{
	my ($name, $settings, @series) = @_;
	@series = grep { @$_ > 2 } @series;
	return unless @series;
	my ($data, @curves) = ('');
	for my $i (0 .. $#series)
	{
		my ($side, @points) = @{ $series[$i] };
		my $kind = @points > 20 ? 'lines' : 'linespoints pointtype 7';
		$data .= "\$data$i << END\n" . join('', map { "@$_\n" } @points) . "END\n";
		push @curves, "\$data$i with $kind linewidth 2 " . style($side);
	}
	gnuplot($name, "$data$settings\nplot " . join(', ', @curves));
	return;
}

1;
