# A throwaway cluster with acikv preloaded, for the TAP tests.
#
# It is a PostgreSQL::Test::Cluster, so it listens on a private Unix socket only.  The timer is off
# and so is autovacuum: nothing persists unless a test asks, which makes what a crash keeps exact.
# Methods whose names end in _ok, _is or _like count as tests; the others die on failure.
package AcikvNode;

use strict;
use warnings;

use parent 'PostgreSQL::Test::Cluster';

use Carp;
use PostgreSQL::Test::Utils ();
use Test::More;
use Time::HiRes qw(time usleep);

# initdb and postgresql.conf.  Takes Cluster's init options, and conf => more lines for the file.
sub init
{
	my ($self, %options) = @_;
	my $conf = delete $options{conf} // '';
	my @initdb = (qw(--no-locale --encoding=UTF8 --wal-segsize=1), @{ $options{extra} // [] });

	$self->SUPER::init(%options, extra => \@initdb);
	$self->append_conf(
		'postgresql.conf', qq{
		shared_preload_libraries = 'acikv'
		acikv.persist_interval = 0
		acikv.cache_size = 16MB
		shared_buffers = 16MB
		max_connections = 20
		autovacuum = off
		jit = off
		log_statement = none
		$conf});
	return;
}

# A running node with the extension in database "postgres".  Takes init's options.
sub launch
{
	my ($class, $name, %options) = @_;
	my $self = $class->new($name);

	$self->init(%options);
	$self->start;
	$self->sql('CREATE EXTENSION acikv; CREATE EXTENSION amcheck');
	return $self;
}

# Runs a script in a new session and returns its output.
sub sql
{
	my ($self, $script, $database) = @_;
	return $self->safe_psql($database // 'postgres',
		$script, timeout => $PostgreSQL::Test::Utils::timeout_default);
}

sub sql_is
{
	my ($self, $script, $expected, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is($self->sql($script), $expected, $name);
}

# The errors and warnings of a script, each as "ERROR:  SQLSTATE: message" with detail and hint.
sub messages
{
	my ($self, $script, $database) = @_;
	my (undef, undef, $messages) = $self->psql(
		$database // 'postgres', $script,
		timeout      => $PostgreSQL::Test::Utils::timeout_default,
		extra_params => [ '-v', 'VERBOSITY=verbose' ]);
	return $messages;
}

sub messages_like
{
	my ($self, $script, $pattern, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return like($self->messages($script), $pattern, $name);
}

# A session that stays open, having run the script.  It outlives errors; end it with quit.
sub session
{
	my ($self, $script) = @_;
	my $session = $self->background_psql('postgres', on_error_stop => 0);

	$session->set_query_timer_restart;
	$session->query_safe($script) if defined $script;
	return $session;
}

# Polls until the function returns true.
sub wait_for
{
	my ($self, $what, $condition) = @_;
	my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;

	until ($condition->())
	{
		croak "timed out waiting for $what" if time > $deadline;
		usleep(20_000);
	}
	return;
}

# Whether the query returns true.  Without a server, psql may exit before it has been given the query.
sub holds
{
	my ($self, $query) = @_;
	return eval { ($self->psql('postgres', $query))[1] eq 't' };
}

# Polls until the query returns true.  The server may be down meanwhile.
sub wait_until
{
	my ($self, $query) = @_;
	$self->wait_for($query, sub { $self->holds($query) });
	return;
}

# Sends a statement to a session, and returns once it waits for the event that pg_stat_activity
# names.  Returns the session's process id.
sub block_on
{
	my ($self, $event, $session, $statement) = @_;
	my $pid = $session->query('SELECT pg_backend_pid()');

	$session->query_until(qr/sent/, "\\echo sent\n$statement;\n");
	$self->wait_until("SELECT wait_event = '$event' FROM pg_stat_activity WHERE pid = $pid");
	return $pid;
}

# An expression over the columns of pg_stat_acikv.
sub statistic
{
	my ($self, $expression) = @_;
	return $self->sql("SELECT $expression FROM pg_stat_acikv");
}

# Waits for the background worker to run, and returns its process id.
sub worker_pid
{
	my ($self) = @_;
	my $worker = "FROM pg_stat_activity WHERE backend_type = 'acikv persister'";

	$self->wait_until("SELECT count(*) = 1 $worker AND wait_event IS NOT NULL");
	return $self->sql("SELECT pid $worker");
}

# Stops the worker, until it gets SIGCONT, while it sleeps and so holds no lock.
sub stop_idle_worker
{
	my ($self, $pid) = @_;
	my $stopped = sub { PostgreSQL::Test::Utils::slurp_file("/proc/$pid/stat") =~ /\) T / };
	my $idle = "SELECT wait_event = 'Extension' FROM pg_stat_activity WHERE pid = $pid";

	$self->wait_for(
		'the worker to stop in its sleep',
		sub {
			kill 'STOP', $pid;
			$self->wait_for('the worker to stop', $stopped);

			# A lock that it holds can block this query too.
			my $timed_out;
			return 1
			  if ($self->psql('postgres', $idle, timeout => 5, timed_out => \$timed_out))[1] eq 't';
			kill 'CONT', $pid;
			return 0;
		});
	return;
}

# The setting that sends every query that can go there to a parallel worker.
sub force_parallel
{
	my ($self) = @_;
	return $self->pg_version >= 16 ? 'debug_parallel_query' : 'force_parallel_mode';
}

sub store_directory
{
	my ($self) = @_;
	return $self->data_dir . '/acikv';
}

# Changes a reloadable setting, and waits until the postmaster has passed it on.
sub set
{
	my ($self, $name, $value) = @_;
	$self->sql("ALTER SYSTEM SET $name = '$value'; SELECT pg_reload_conf()");
	$self->wait_until("SELECT current_setting('$name') = '$value'");
	return;
}

# Stops at once and recovers.  WAL that is still in memory is lost; the sessions given are reaped.
sub crash
{
	my ($self, @sessions) = @_;
	$self->stop('immediate');
	$_->{run}->kill_kill for @sessions;
	$self->start;
	return;
}

# The same with all WAL flushed, so that PostgreSQL recovers to a later point than the store.
sub crash_with_wal_ahead
{
	my ($self, @sessions) = @_;
	$self->sql("SELECT pg_logical_emit_message(true, 'flush', '')");
	$self->crash(@sessions);
	return;
}

# One test: with the server running, the store's used space falls to at most this many bytes.
sub space_returns_ok
{
	my ($self, $bytes, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $returned = "SELECT acikv_persist() \\gset\nSELECT used_bytes <= $bytes FROM pg_stat_acikv";

	return ok(eval { $self->wait_until($returned); 1 }, $name);
}

# "count|digest" of a table's rows, or of those that meet a condition.
sub digest
{
	my ($self, $table, $condition) = @_;
	return $self->sql(_plan_as('seqscan') . _digest_query($table, $condition // 'true'));
}

sub _digest_query
{
	my ($table, $condition) = @_;
	return "SELECT count(*), md5(string_agg(r::text, ',' ORDER BY r::text)) "
	  . "FROM $table r WHERE $condition;";
}

sub _plan_as
{
	my ($wanted) = @_;
	return join '',
	  map { "SET enable_$_ = " . ($_ eq $wanted ? 'on;' : 'off;') } qw(seqscan indexscan bitmapscan);
}

# One test: amcheck finds every row in the table's B-trees, and each condition gives the same rows
# through an index as without.  A condition that no index serves fails.
sub indexes_agree_ok
{
	my ($self, $table, $conditions, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	my @faults = grep { $_ ne '' } $self->messages(
		qq{
		SELECT bt_index_check(indexrelid, true)
		FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
		WHERE indrelid = '$table'::regclass AND indisvalid AND amname = 'btree'});
	my $script = '';

	for my $query (map { _digest_query($table, $_) } @$conditions)
	{
		$script .= _plan_as($_) . $query for qw(seqscan indexscan bitmapscan);
		$script .= "EXPLAIN $query\n\\echo next\n";
	}

	my @outputs = split /^next\n?/m, $self->sql($script);

	for my $condition (@$conditions)
	{
		my ($expected, $by_index, $by_bitmap, $plan) = split /\n/, shift @outputs, 4;

		push @faults, map { "$condition: $_ through an index, $expected without" }
		  grep { $_ ne $expected } $by_index, $by_bitmap;
		push @faults, "$condition: no index serves it" if $plan !~ /Index Scan/;
	}
	return is(join("\n", @faults), '', $name);
}

# One test: acikv_verify() finds no fault.
sub store_sound_ok
{
	my ($self, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return $self->sql_is('SELECT * FROM acikv_verify()', '', $name);
}

1;
