# A node whose power can fail at any write, sync or rename, so that it loses what it has not synced.
# The server runs on volatile_disk.c, which defines a step.
#
# ACIKV_CUTS says at which steps of each operation the power fails: "all", a range such as 1-20, or
# the size of a sample.  ACIKV_SEED chooses the sample, and what each cut loses.  ACIKV_CUTS_IN is a
# pattern that the operations must match.
package FragileNode;

use strict;
use warnings;

use parent 'AcikvNode';

use Carp;
use Cwd qw(abs_path);
use File::Basename qw(dirname);
use File::Path qw(make_path rmtree);
use List::Util qw(max shuffle);
use PostgreSQL::Test::Utils qw(append_to_file slurp_file system_or_bail);
use Test::More;

my $BLOCK_BYTES = 4096;
my $STEPS = $ENV{ACIKV_CUTS} // 2;
my $SEED = $ENV{ACIKV_SEED} // 1;

my $library;

INIT
{
	$library = abs_path(PostgreSQL::Test::Utils::tempdir()) . '/volatile_disk.so';
	system_or_bail(qw(gcc -D_GNU_SOURCE -shared -fPIC -o), $library, dirname(__FILE__) . '/volatile_disk.c');
}

sub _state { return abs_path($_[0]->basedir) . '/disk'; }

sub init
{
	my ($self, %options) = @_;
	$self->SUPER::init(%options,
		conf => "fsync = on\nmax_prepared_transactions = 2\n" . ($options{conf} // ''));
	return;
}

sub start
{
	my ($self, %options) = @_;

	make_path(map { $self->_state . "/$_" } qw(files names/acikv));
	local $ENV{LD_PRELOAD} = $library;
	local $ENV{VOLATILE_DATA} = abs_path($self->data_dir);
	local $ENV{VOLATILE_STATE} = $self->_state;
	return $self->SUPER::start(%options);
}

# Under a fuse, a server that has just started may be gone again.
sub _update_pid
{
	my ($self, $is_running) = @_;
	return $self->SUPER::_update_pid(-e $self->_state . '/fuse' ? -1 : $is_running);
}

# The load repeats some steps for as long as an operation lasts, and acikv depends on none of these
# folders.
sub _times_worth_cutting
{
	my ($call) = @_;

	return 0 if $call =~ /pg_(logical|multixact|stat|subtrans)/;
	return 1 if $call =~ m{^wal(writer|receiver)|base/$};
	return $call =~ m{^client backend|pg_wal/$} ? 4 : 99;
}

sub _choose
{
	my (@steps) = @_;

	return @steps if $STEPS eq 'all';
	return grep { defined } @steps[ $1 - 1 .. $2 - 1 ] if $STEPS =~ /^([1-9]\d*)-(\d+)$/;
	return grep { defined } (shuffle @steps)[ 0 .. $STEPS - 1 ] if $STEPS =~ /^\d+$/;
	croak 'ACIKV_CUTS must be "all", a number or a range';
}

# Calls $trial->($step, $name) to cut the power after the whole operation, and then before some or
# all of the steps that this took.  A trial passes $step to cut_power_at, and returns what that does.
sub at_each_step
{
	my ($operation, $trial) = @_;
	my (%seen, @steps);

	return if $operation !~ ($ENV{ACIKV_CUTS_IN} // '^');
	srand($SEED + unpack '%32C*', $operation);
	for my $call (@{ $trial->({ call => '', skip => 0 }, "$operation, cut at the end") })
	{
		my $skip = $seen{$call}++;

		push @steps, { call => $call, skip => $skip } if $skip < _times_worth_cutting($call);
	}
	ok(scalar(grep { $_->{call} =~ m{sync acikv/store} } @steps), "$operation: syncs the store");
	note "$operation has " . @steps . ' steps';
	@steps = _choose(@steps);

	my $reached = 0;
	for my $step (@steps)
	{
		$trial->($step, "$operation, cut before $step->{call} (" . ($step->{skip} + 1) . ')');
		$reached += $step->{reached};
		note "$operation: this step did not come again: $step->{call}" unless $step->{reached};
	}
	note "$operation: $reached of " . @steps . ' steps came again';
	return;
}

# Runs the function, during which the power fails at the step, or else after it.  Leaves the node
# stopped, and returns the steps that it took.
sub cut_power_at
{
	my ($self, $step, $function) = @_;
	my $state = $self->_state;

	make_path($state);
	append_to_file("$state/steps", '');
	append_to_file("$state/new", pack 'i Z128', $step->{skip}, "$step->{call}\n");
	rename "$state/new", "$state/fuse" or croak "could not set the fuse: $!";
	$function->();
	$step->{reached} = -e "$state/off" ? 1 : 0;
	$self->_power_off;

	my @steps = split /\n/, slurp_file("$state/steps");
	$self->_lose_writes(rand() < 0.5);
	return \@steps;
}

# Runs the function while every sync of the store fails.
sub with_bad_syncs
{
	my ($self, $function) = @_;

	append_to_file($self->_state . '/bad_sync', '');
	$function->();
	unlink $self->_state . '/bad_sync' or croak "could not mend the disk: $!";
	return;
}

# At once, and all that is not synced is lost.
sub cut_power
{
	my ($self) = @_;
	$self->_power_off;
	$self->_lose_writes(1);
	return;
}

sub _power_off
{
	my ($self) = @_;
	my $pid = $self->{_pid};

	make_path($self->_state);
	append_to_file($self->_state . '/off', '');
	return unless defined $pid;
	kill 'QUIT', $pid;

	# A postmaster that was killed leaves its file, and one that was not may be reaped late.
	$self->wait_for('the server to end', sub { !-e $self->data_dir . '/postmaster.pid' || !kill 0, $pid });
	$self->_update_pid(-1);
	return;
}

# Unless all is to be lost, each file and each directory has a fate of its own.
sub _lose_writes
{
	my ($self, $all) = @_;
	my $state = $self->_state;

	for my $old (glob "$state/files/*.old")
	{
		my $fate = $all ? 'lost' : (qw(lost torn kept))[ rand 3 ];
		my $path = $old =~ s/\.old$//r;

		next if $fate eq 'kept';
		my $content = $fate eq 'lost' ? slurp_file($old) : _tear(slurp_file($old), slurp_file($path));
		truncate $path, 0 or croak "could not truncate $path: $!";
		append_to_file($path, $content);
	}
	for my $directory (grep { $all || rand() < 0.5 } '.', 'acikv')
	{
		for my $old (grep { !-d } glob "$state/names/$directory/*")
		{
			my $path = $self->data_dir . substr $old, length "$state/names";

			unlink $path;
			-l $old or link $old, $path or croak "could not bring $path back: $!";
		}
	}
	rmtree($state);
	return;
}

# The size and each block come from either version.
sub _tear
{
	my @versions = @_;
	my $bytes = length $versions[ rand 2 ];
	my $content = '';

	$_ .= "\0" x max(0, $bytes - length) for @versions;
	$content .= substr $versions[ rand 2 ], length $content, $BLOCK_BYTES while length $content < $bytes;
	return substr $content, 0, $bytes;
}

1;
