# Stops a server process at a chosen point: when it next opens a file for writing, or truncates it.
#
# It holds a read lease on the file (see fcntl(2)), which needs no privilege.  Nobody may have the
# file open for writing when it is set up.
package Roadblock;

use strict;
use warnings;

use Carp;
use Fcntl qw(F_GETLEASE F_RDLCK F_SETLEASE F_UNLCK);

# The kernel announces each arrival with this signal, which would end the test.
$SIG{IO} = 'IGNORE';

sub new
{
	my ($class, $node, $path) = @_;

	open my $file, '<', $path or croak "could not open $path: $!";
	fcntl($file, F_SETLEASE, F_RDLCK) or croak "could not lease $path: $!";
	return bless { node => $node, file => $file }, $class;
}

# Returns once a process has run into it.
sub await
{
	my ($self) = @_;
	$self->{node}->wait_for('a process to reach the roadblock',
		sub { fcntl($self->{file}, F_GETLEASE, 0) != F_RDLCK });
	return;
}

sub lift
{
	my ($self) = @_;
	fcntl($self->{file}, F_SETLEASE, F_UNLCK) or croak "could not end the lease: $!";
	return;
}

1;
