# Runs statements with the short path on, with it off, and on heap, and compares what they do.
#
# The path says in DEBUG messages what it did.  A *route* is a letter for each: D for a direct plan,
# N for a new program, K for a kept one; or "-" if there was none.
package Sides;

use strict;
use warnings;

use Connection;
use Exporter 'import';
use Test::More;

our @EXPORT = qw(connect_sides on_each_side run_on step steps);

my @sides = qw(on off heap);
my %session;

# Each side has a session and a schema of its own.
sub connect_sides
{
	my ($node) = @_;

	%session = map { $_ => Connection->new($node) } @sides;
	$session{$_}->query(
		qq{
		CREATE SCHEMA "$_";
		GRANT USAGE ON SCHEMA "$_" TO PUBLIC;
		SET search_path = "$_";
		SET default_table_access_method = @{[ $_ eq 'heap' ? 'heap' : 'acikv' ]};
		SET acikv.short_path = @{[ $_ eq 'off' ? 'off' : 'on' ]};
		SET enable_seqscan = off;
		SET enable_bitmapscan = off;
		SET enable_indexonlyscan = off;
		SET client_min_messages = debug1}) for @sides;
	return;
}

sub on_each_side
{
	my ($script) = @_;
	$session{$_}->query($script) for @sides;
	return;
}

# Returns the route, the outcome (an SQLSTATE, else the rows, else the tag), and all that was said.
sub run_on
{
	my ($side, $sql) = @_;

	$session{$side}->start($sql =~ s/SIDE/$side/gr);

	my $result  = $session{$side}->finish;
	my @notices = @{ $result->{notices} };
	my $route   = join '', map { /^acikv short path: (\w)/ ? uc $1 : () } @notices;
	my $outcome = $result->{sqlstate} // (join(' ', @{ $result->{rows} }) || $result->{tag});

	return ($route || '-', $outcome,
		join "\n", $outcome, $result->{tag}, $result->{message} // '', grep { /^said/ } @notices);
}

# A route or an outcome of "*" may be anything, so long as it is no error and the sides agree.
# A route that ends in "+" must go on, in any way.
sub step
{
	my ($route, $sql, $outcome) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my %got = map { $_ => [ run_on($_, $sql) ] } @sides;

	$route   = $got{on}[0] if $route eq '*' || ($route =~ /^(\w+)\+$/ && $got{on}[0] =~ /^$1./);
	$outcome = $got{on}[1] if $outcome eq '*' && $got{on}[1] !~ /^\d\d\w{3}$/;
	return is_deeply(
		[ @{ $got{on} }, $got{off}[0], $got{off}[2], $got{heap}[0] ],
		[ $route, $outcome, $got{heap}[2], '-', $got{heap}[2], '-' ], $sql);
}

# Each line is "route: statement => outcome", or just a statement that must succeed.
sub steps
{
	for (split /\n/, $_[0])
	{
		my ($route, $sql, $outcome) = /^\s*(?:([-DNK+]+): )?(.*?)(?: => (.*))?$/;
		step($route // '*', $sql, $outcome // '*') if $sql ne '';
	}
	return;
}

1;
