# A node that Patroni runs.  All such nodes form one cluster, whose state a Raft controller keeps.
#
# Patroni needs TCP, so all of this listens on loopback too, on free ports and behind a password.
package PatroniNode;

use strict;
use warnings;

use parent 'AcikvNode';

use IPC::Run;
use JSON::PP;
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);

delete @ENV{ grep { /^PATRONI/ } keys %ENV };

my ($home, $password, $raft_address, $controller, @nodes);

sub _random_bytes
{
	open my $source, '<:raw', '/dev/urandom' or die "could not open /dev/urandom: $!";
	read $source, my $bytes, 16 or die "could not read /dev/urandom: $!";
	return $bytes;
}

sub _free_address { return '127.0.0.1:' . PostgreSQL::Test::Cluster::get_free_port(); }

sub _log_of { return "$PostgreSQL::Test::Utils::log_path/$_[0].patroni.log"; }

# YAML takes JSON.
sub _run
{
	my ($program, $name, $configuration) = @_;

	unlink "$home/$name.yml";
	append_to_file("$home/$name.yml", encode_json($configuration));
	return IPC::Run::start([ $program, "$home/$name.yml" ], '<', '/dev/null', '>>', _log_of($name), '2>&1');
}

INIT
{
	$home = PostgreSQL::Test::Utils::tempdir();
	$password = unpack 'H*', _random_bytes();
	$raft_address = _free_address();
	$controller = _run('patroni_raft_controller', 'raft',
		{ raft => { self_addr => $raft_address, data_dir => "$home/raft", password => $password } });
}

sub _configuration
{
	my ($self) = @_;
	my $address = '127.0.0.1:' . $self->port;
	my %login = (password => $password);

	return {
		scope   => 'bank',
		name    => $self->name,
		raft    => { partner_addrs => [$raft_address], password => $password },
		restapi => {
			listen          => $self->{api},
			connect_address => $self->{api},
			authentication  => { username => 'patroni', %login }
		},
		watchdog  => { mode => 'off' },
		bootstrap => {
			initdb => [ 'no-locale', 'no-sync', { encoding => 'UTF8' } ],
			dcs    => {
				ttl                     => 15,
				loop_wait               => 1,
				retry_timeout           => 5,
				maximum_lag_on_failover => 1 << 30,
				postgresql => { use_pg_rewind => JSON::PP::true, parameters => { wal_keep_size => '1GB' } }
			}
		},
		postgresql => {
			listen          => $address,
			connect_address => $address,
			use_unix_socket => JSON::PP::true,
			data_dir        => $self->data_dir,
			pgpass          => "$home/" . $self->name . '.pgpass',
			basebackup      => { checkpoint => 'fast' },
			authentication  => {
				superuser   => { username => scalar getpwuid($>), %login },
				replication => { username => 'replicator', %login }
			},
			pg_hba => [ map { ("local $_ all trust", "host $_ all 127.0.0.1/32 md5") } qw(all replication) ],
			parameters => {
				shared_preload_libraries => 'acikv',
				'acikv.cache_size'       => '16MB',
				shared_buffers           => '16MB',
				jit                      => 'off',
				unix_socket_directories  => $self->host
			}
		}
	};
}

sub start_patroni
{
	my ($self) = @_;

	push @nodes, $self unless $self->{api};
	$self->{api} //= _free_address();
	$self->{patroni} = _run('patroni', $self->name, $self->_configuration);
	return;
}

# On TERM Patroni stops its server.  On KILL that goes on.
sub stop_patroni
{
	my ($self, $signal) = @_;
	my $patroni = delete $self->{patroni} or return;

	$patroni->signal($signal);
	$patroni->finish;
	return;
}

# Stops the server at once, whoever started it.
sub kill_server
{
	my ($self) = @_;

	$self->_update_pid(-1);
	PostgreSQL::Test::Utils::system_log(qw(pg_ctl --mode=immediate stop -D), $self->data_dir)
	  if delete $self->{_pid};
	return;
}

# Patroni's messages and the server's.
sub patroni_log { return slurp_file(_log_of($_[0]->name)); }

# A command line.
sub patronictl
{
	my ($self, $verb, @arguments) = @_;
	return ('patronictl', '-c', "$home/" . $self->name . '.yml', $verb, 'bank', @arguments, '--force');
}

END
{
	local $?;
	$_->stop_patroni('KILL') for @nodes;
	$_->kill_server for @nodes;
	$controller->kill_kill if $controller;
}

1;
