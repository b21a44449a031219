# A connection to a test node that speaks the wire protocol itself.
#
# Unlike psql it can start a statement without waiting for it, it reports SQLSTATEs, and a round
# trip costs microseconds.  It relies on the trust authentication that test nodes use.
package Connection;

use strict;
use warnings;

use Carp;
use IO::Select;
use IO::Socket::UNIX;
use PostgreSQL::Test::Utils;

use constant PROTOCOL_3 => 3 << 16;

# Takes more parameters for the start-up message.
sub new
{
	my ($class, $node, @parameters) = @_;
	my $socket = IO::Socket::UNIX->new(Peer => $node->host . '/.s.PGSQL.' . $node->port)
	  or croak "cannot connect: $!";
	my $self    = bless { socket => $socket, input => '' }, $class;
	my $startup = pack 'N (Z*)*', PROTOCOL_3, user => scalar getpwuid($>), database => 'postgres',
	  @parameters, '';

	$self->_request(pack('N', 4 + length $startup) . $startup);
	$self->finish;
	return $self;
}

sub pid { return $_[0]{pid}; }

# True inside a transaction block, also a failed one.
sub in_transaction { return $_[0]{status} ne 'I'; }

# Sends a script and does not wait.
sub start
{
	my ($self, $script) = @_;
	$self->_request(pack 'a N Z*', 'Q', 5 + length $script, $script);
	return;
}

# The script's result, or undef if it has not ended within the time.  A result has rows (each with
# "|" between its values), notices, the last command's tag, and an error's sqlstate, message and context.
sub poll
{
	my ($self, $seconds) = @_;

	while ($self->{busy})
	{
		my ($type, $length) = unpack 'a N', $self->{input};
		if (defined $length && length $self->{input} > $length)
		{
			$self->_receive($type, substr(substr($self->{input}, 0, $length + 1, ''), 5));
			next;
		}
		return undef unless IO::Select->new($self->{socket})->can_read($seconds);
		sysread($self->{socket}, $self->{input}, 65536, length $self->{input})
		  or croak 'the server closed the connection';
	}
	return $self->{result};
}

sub finish
{
	my ($self) = @_;
	return $self->poll($PostgreSQL::Test::Utils::timeout_default) // croak 'a statement timed out';
}

# Runs a script and returns its rows as lines, or dies.
sub query
{
	my ($self, $script) = @_;
	$self->start($script);
	my $result = $self->finish;

	croak "$result->{sqlstate}: $result->{message} in: $script" if $result->{sqlstate};
	return join "\n", @{ $result->{rows} };
}

sub _request
{
	my ($self, $bytes) = @_;
	$self->{busy}   = 1;
	$self->{result} = { rows => [], notices => [], tag => '' };
	$self->{socket}->print($bytes) or croak "cannot send: $!";
	return;
}

sub _values
{
	my ($row) = @_;
	my @values;

	for (1 .. unpack 'n', substr($row, 0, 2, ''))
	{
		my $length = unpack 'l>', substr($row, 0, 4, '');
		push @values, $length < 0 ? '' : substr($row, 0, $length, '');
	}
	return @values;
}

sub _receive
{
	my ($self, $type, $body) = @_;
	my $result = $self->{result};
	my %field  = $type =~ /[EN]/ ? $body =~ /([^\0])([^\0]*)\0/g : ();

	push @{ $result->{rows} }, join '|', _values($body) if $type eq 'D';
	push @{ $result->{notices} }, $field{M} if $type eq 'N';
	@$result{qw(sqlstate message context)} = @field{qw(C M W)} if $type eq 'E';
	$result->{tag} = unpack 'Z*', $body if $type eq 'C';
	$self->{pid}   = unpack 'N',  $body if $type eq 'K';
	@$self{qw(status busy)} = ($body, 0) if $type eq 'Z';
	return;
}

1;
