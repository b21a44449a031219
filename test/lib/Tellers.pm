# A load on Bank.pm's tables that knows exactly which transfers were acknowledged.
#
# The tellers work only while the test is inside one of these methods, and stop when they lose their
# server.  A tally is a list of each teller's last transfer.
package Tellers;

use strict;
use warnings;

use Bank;
use Carp;
use Connection;
use IPC::Run;
use List::Util qw(max sum0);
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(time sleep);

my $TELLERS = 4;
my $POLL_SECONDS = 0.002;

$SIG{PIPE} = 'IGNORE';

# Options: mixed_percent, and pause, the seconds between rounds.
sub new
{
	my ($class, $node, %options) = @_;
	my $tally = tally_of($node);

	return bless {
		mixed_percent => 10,
		pause         => 0.005,
		%options,
		node         => $node,
		acknowledged => $tally,
		durable      => [ (0) x $TELLERS ],
		tellers => [ map { { id => $_, connection => Connection->new($node) } } 0 .. $TELLERS - 1 ]
	}, $class;
}

sub tally_of
{
	my ($node) = @_;
	return [ split /\n/, Connection->new($node)->query('SELECT n FROM teller ORDER BY id') ];
}

sub acknowledged { return [ @{ $_[0]{acknowledged} } ]; }

# The mixed transfers that were acknowledged, and all that had been when one of them began.
sub durable { return [ @{ $_[0]{durable} } ]; }

sub _send
{
	my ($self, $teller) = @_;
	my $mixed = rand(100) < $self->{mixed_percent};
	my $arguments = join ', ', $teller->{id}, 1 + int rand 100, 101 + int rand 100, $mixed ? 'true' : 'false';

	$teller->{pending} = { covers => $mixed && $self->acknowledged };
	$teller->{connection}->start("CALL transfer($arguments)");
	return;
}

sub _receive
{
	my ($self, $teller, $result) = @_;
	my $covers = (delete $teller->{pending})->{covers};

	croak "a transfer failed: $result->{message}" if $result->{sqlstate};
	$self->{acknowledged}[ $teller->{id} ]++;
	return unless $covers;
	$covers->[ $teller->{id} ]++;
	$self->{durable}[$_] = max($self->{durable}[$_], $covers->[$_]) for 0 .. $TELLERS - 1;
	return;
}

sub _working { return grep { $_->{connection} } @{ $_[0]{tellers} }; }

sub _round
{
	my ($self, $go_on) = @_;

	for my $teller ($self->_working)
	{
		my $result;
		my $alive = eval {
			$result = $teller->{connection}->poll($POLL_SECONDS) if $teller->{pending};
			1;
		};

		$self->_receive($teller, $result) if $result;
		$alive &&= eval { $self->_send($teller); 1 } if $go_on && !$teller->{pending};
		delete $teller->{connection} unless $alive && ($go_on || $teller->{pending});
	}
	return;
}

sub work_until
{
	my ($self, $what, $condition) = @_;
	my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;

	until ($condition->())
	{
		croak "timed out waiting for $what" if time > $deadline;
		$self->_round(1);
		sleep($self->_working ? $self->{pause} : 10 * $POLL_SECONDS);
	}
	return;
}

sub work
{
	my ($self, $transfers) = @_;
	my $goal = sum0(@{ $self->{acknowledged} }) + $transfers;

	$self->work_until('transfers',
		sub { sum0(@{ $self->{acknowledged} }) >= $goal or !$self->_working and croak 'the server is gone' });
	return;
}

# Runs a program meanwhile, and returns whether it succeeded.
sub work_during
{
	my ($self, @command) = @_;

	print "# Running: @command\n";
	my $program = IPC::Run::start(\@command, '<', '/dev/null');
	$self->work_until("@command", sub { !$program->pumpable });
	return $program->finish;
}

# The same for statements on any node.
sub work_during_sql
{
	my ($self, $node, @statements) = @_;
	return $self->work_during(qw(psql -X -v ON_ERROR_STOP=1 -d),
		$node->connstr('postgres'), map { ('-c', $_) } @statements);
}

# Takes the last answers, and leaves.
sub stop
{
	my ($self) = @_;
	$self->{node}->wait_for('the last transfers', sub { $self->_round(0); !$self->_working });
	return;
}

# What the node lacks of these tallies, as text.
sub losses
{
	my ($node, @tallies) = @_;
	my $kept = tally_of($node);

	return join '', map {
		my $id = $_;
		map { "teller $id is at $kept->[$id], not $_\n" } grep { $_ > $kept->[$id] } map { $_->[$id] } @tallies;
	} 0 .. $TELLERS - 1;
}

# The node has all of these tallies, its books balance, and its indexes and store are sound.
sub books_ok
{
	my ($node, $name, @tallies) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	is(losses($node, @tallies), '', "$name: nothing is lost") if @tallies;
	Bank->on($node)->consistent_ok($name);
	$node->store_sound_ok("$name: the store is sound");
	return;
}

1;
