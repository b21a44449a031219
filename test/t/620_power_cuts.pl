# The power of a primary or a standby fails at each step of whatever writes the store or depends on
# it.  A sample of the steps by default: see FragileNode.pm.
use strict;
use warnings;

use Bank;
use Copies;
use File::Path qw(rmtree);
use FragileNode;
use PostgreSQL::Test::Utils;
use Tellers;
use Test::More;

my $primary = FragileNode->launch(
	'primary',
	allows_streaming => 1,
	conf => "wal_keep_size = 64MB\nwal_retrieve_retry_interval = 100ms\nacikv.cache_size = 4MB");
my $standby = FragileNode->new('standby');
my $restored = FragileNode->new('restored');
my $backup = $primary->backup_dir . '/backup';

# The templates would be most of each backup.
$primary->sql("ALTER DATABASE $_ IS_TEMPLATE false; DROP DATABASE $_") for qw(template0 template1);
Bank->new($primary);
$primary->sql(
	q{
	CREATE TABLE escrow USING acikv AS SELECT 0 AS n;
	CREATE TABLE escrow_twin AS TABLE escrow;
	CREATE PROCEDURE await(condition text) LANGUAGE plpgsql AS $$
	DECLARE
		holds bool;
	BEGIN
		LOOP
			EXECUTE 'SELECT ' || condition INTO holds;
			EXIT WHEN holds;
			COMMIT;
			PERFORM pg_sleep(0.005);
		END LOOP;
	END $$});

# ---- The load and the checks ----

# Every cut also meets a prepared transaction.
my $prepare = q{BEGIN; UPDATE escrow SET n = n + 1; UPDATE escrow_twin SET n = n + 1;
	PREPARE TRANSACTION 'escrow'};
$primary->sql($prepare);

sub busy_tellers
{
	my $tellers = Tellers->new($primary, @_);

	$tellers->work(20);
	return $tellers;
}

sub writable_ok
{
	my ($node, $name, @tallies) = @_;

	is(Tellers::losses($node, @tallies), '', "$name: nothing durable is lost");
	$node->sql_is(
		"COMMIT PREPARED 'escrow'; SELECT e.n - t.n FROM escrow e, escrow_twin t; $prepare;
		CALL transfer(0, 1, 101, false)", 0, "$name: the prepared transaction is whole");
	Tellers::books_ok($node, $name);
	return;
}

sub await_replay
{
	my $end = $primary->sql(
		"SELECT pg_logical_emit_message(true, 'flush', '') AS last \\gset\nSELECT :'last'");
	return "CALL await('pg_last_wal_replay_lsn() > ''$end''')";
}

sub rows_of
{
	my ($node) = @_;
	return join ' ', $node->digest('account'), @{ Tellers::tally_of($node) };
}

sub follows_ok
{
	my ($name) = @_;

	$standby->sql(await_replay());
	is(rows_of($standby), rows_of($primary), "$name: the standby has the primary's rows");
	Tellers::books_ok($standby, "$name, on the standby");
	return;
}

# The first state that a standby shows must be whole too.
sub restart_standby_ok
{
	my ($name) = @_;

	$standby->append_conf('postgresql.auto.conf', "recovery_min_apply_delay = '1h'");
	$standby->start;
	Bank->on($standby)->whole_ok("$name, as the standby opens");
	$standby->set('recovery_min_apply_delay', '0');
	return;
}

# ---- The operations ----

sub switch_statements
{
	my ($mode) = @_;
	my $logging = $mode eq 'on' ? 'true' : 'false';

	return ("ALTER SYSTEM SET acikv.wal = $mode",
		'SELECT pg_reload_conf()', "CALL await('logging = $logging FROM pg_stat_acikv')");
}

sub switch_to { return $primary->sql(join ';', switch_statements(@_)); }

sub backup_command
{
	my ($node) = @_;

	rmtree($backup);
	return (qw(pg_basebackup --checkpoint=fast --no-sync --no-manifest -D),
		$backup, '-d', $node->connstr('postgres'));
}

sub restore_to
{
	my ($node) = @_;

	$node->cut_power if -d $node->data_dir;
	copy_directory($backup, $node->data_dir);
	chmod 0700, $node->data_dir;
	unlink $node->data_dir . '/standby.signal';
	$node->append_conf('postgresql.conf', 'port = ' . $node->port);
	return;
}

sub backup_restores_ok
{
	my ($name, @tallies) = @_;

	restore_to($restored);
	$restored->start;
	writable_ok($restored, "$name, restored", @tallies);
	$restored->cut_power;
	return;
}

sub new_standby
{
	switch_to('on');
	system_or_bail(backup_command($primary));
	restore_to($standby);
	$standby->enable_streaming($primary);
	$standby->start;
	return;
}

# Cuts the primary's power in an operation, which returns true if it has made earlier commits
# durable.  Returns the steps, and a tally of those commits.
sub cut_primary
{
	my ($step, $name, $operation, %load) = @_;
	my $tellers = busy_tellers(%load);
	my $earlier = $tellers->acknowledged;
	my $succeeded;
	my $steps = $primary->cut_power_at($step, sub { $succeeded = $operation->($tellers) });

	$tellers->stop;
	ok($succeeded || $step->{reached}, "$name: only the cut makes it fail");
	$primary->start;
	writable_ok($primary, $name, $tellers->durable, $succeeded ? $earlier : ());
	return ($steps, $succeeded && $earlier);
}

sub statements
{
	my (@statements) = @_;
	return sub { $_[0]->work_during_sql($primary, @statements) };
}

my %durable_on_request = (persist => 'SELECT acikv_persist()', checkpoint => 'CHECKPOINT');

# ---- A lone server ----

for my $operation (sort keys %durable_on_request)
{
	FragileNode::at_each_step(
		"unlogged $operation",
		sub {
			switch_to('off');
			return (cut_primary(@_, statements($durable_on_request{$operation}), mixed_percent => 0))[0];
		});
}

for my $modes ([qw(off on)], [qw(on off)])
{
	my ($from, $to) = @$modes;

	FragileNode::at_each_step(
		"switch $to",
		sub {
			switch_to($from);
			return (cut_primary(@_, statements(switch_statements($to))))[0];
		});
}

# This one turns logging on.
FragileNode::at_each_step(
	'first backup',
	sub {
		my ($step, $name) = @_;

		switch_to($_) for qw(off auto);
		my ($steps, $earlier) =
		  cut_primary($step, $name, sub { $_[0]->work_during(backup_command($primary)) });
		backup_restores_ok($name, $earlier) if $earlier;
		return $steps;
	});

my $in_backup;
FragileNode::at_each_step(
	'restore',
	sub {
		my ($step, $name) = @_;

		unless ($in_backup)
		{
			switch_to('on');
			my $tellers = busy_tellers();
			$in_backup = $tellers->acknowledged;
			$tellers->work_during(backup_command($primary)) or die 'the backup failed';
			$tellers->stop;
		}
		restore_to($restored);

		# Without this, PostgreSQL cannot take up a restore that has been interrupted.
		$restored->set_recovery_mode;
		$restored->append_conf('postgresql.conf', "restore_command = 'false'");
		my $steps = $restored->cut_power_at(
			$step,
			sub {
				$restored->start(fail_ok => 1)
				  and $restored->holds("CALL await('NOT pg_is_in_recovery()'); CHECKPOINT");
			});
		$restored->start;
		$restored->wait_until('SELECT NOT pg_is_in_recovery()');
		writable_ok($restored, $name, $in_backup);
		$restored->cut_power;
		return $steps;
	});

# ---- A primary and its standby ----

new_standby();

for my $operation (sort keys %durable_on_request)
{
	FragileNode::at_each_step(
		"logged $operation",
		sub {
			my ($steps) = cut_primary(@_, statements($durable_on_request{$operation}));
			follows_ok($_[1]);
			return $steps;
		});
}

# Cuts the standby's power in an operation, while the primary is busy.
sub cut_standby
{
	my ($step, $operation) = @_;
	my $tellers = busy_tellers();
	my $steps = $standby->cut_power_at($step, sub { $operation->($tellers) });

	$tellers->stop;
	return $steps;
}

sub restartpoint
{
	my ($tellers) = @_;

	$tellers->work_during_sql($primary, 'CHECKPOINT') or die 'the checkpoint failed';
	return $tellers->work_during_sql($standby, await_replay(), 'CHECKPOINT');
}

FragileNode::at_each_step(
	'restartpoint',
	sub {
		my ($step, $name) = @_;
		my $steps = cut_standby($step, \&restartpoint);

		restart_standby_ok($name);
		follows_ok($name);
		return $steps;
	});

FragileNode::at_each_step(
	'backup of a standby',
	sub {
		my ($step, $name) = @_;
		my $earlier;
		my $steps = cut_standby(
			$step,
			sub {
				my ($tellers) = @_;
				my $tally = $tellers->acknowledged;

				$tellers->work_during_sql($primary, 'CHECKPOINT') or die 'the checkpoint failed';
				$earlier = $tally
				  if $tellers->work_during_sql($standby, await_replay())
				  && $tellers->work_during(backup_command($standby));
			});

		restart_standby_ok($name);
		follows_ok($name);
		backup_restores_ok($name, $earlier) if $earlier;
		return $steps;
	});

# A standby that has missed rows must say so, whenever either node failed.
sub follows_or_refuses_ok
{
	my ($name) = @_;

	switch_to('on');
	$primary->sql('CALL transfer(0, 1, 101, true)');
	$standby->sql(await_replay());

	my $messages = $standby->messages('TABLE teller');

	return follows_ok($name) if $messages eq '';
	like($messages, refusal('55000', qr/is stale/), "$name: the standby refuses acikv tables");
	new_standby();
	return;
}

FragileNode::at_each_step(
	'switch off under a standby',
	sub {
		my ($steps) = cut_primary(@_, statements(switch_statements('off')));
		follows_or_refuses_ok($_[1]);
		return $steps;
	});

FragileNode::at_each_step(
	'standby of a switch off',
	sub {
		my ($step, $name) = @_;
		my $steps = cut_standby(
			$step,
			sub {
				my ($tellers) = @_;

				restartpoint($tellers);
				$tellers->work_during_sql($primary, switch_statements('off')) or die 'the switch failed';
				$tellers->work(10);
				restartpoint($tellers);
			});

		$standby->start;
		follows_or_refuses_ok($name);
		return $steps;
	});

FragileNode::at_each_step(
	'promotion',
	sub {
		my ($step, $name) = @_;
		my $tellers = busy_tellers();

		$tellers->work_during_sql($standby, await_replay()) or die 'the standby is stuck';
		$primary->cut_power;
		$tellers->stop;

		my $replayed = Tellers::tally_of($standby);
		my $steps = $standby->cut_power_at($step,
			sub { $standby->psql('postgres', 'SELECT pg_promote(); CHECKPOINT') });

		$standby->start;
		$standby->promote if $standby->sql('SELECT pg_is_in_recovery()') eq 't';
		writable_ok($standby, $name, $replayed);
		($primary, $standby) = ($standby, $primary);
		new_standby();
		return $steps;
	});

# ---- The test of the test ----

$standby->cut_power;
$primary->set('fsync', 'off');
my $tellers = busy_tellers();
$tellers->stop;
$primary->sql('SELECT acikv_persist()');
$primary->cut_power;
$primary->start;
isnt(Tellers::losses($primary, $tellers->acknowledged), '', 'with fsync = off a cut loses a persist');

done_testing();
