# What the tests of backups and standbys share.
package Standbys;

use strict;
use warnings;

use AcikvNode;
use Exporter 'import';

our @EXPORT = qw(launch_primary standby_of restore catch_up require_standby);

# Takes AcikvNode's options.
sub launch_primary
{
	my ($name, %options) = @_;
	my $conf = delete $options{conf} // '';

	return AcikvNode->launch(
		$name,
		allows_streaming => 1,
		%options,
		conf => "wal_keep_size = 1GB\nmax_prepared_transactions = 2\n$conf");
}

# A running standby, made from a new base backup.
sub standby_of
{
	my ($upstream, $name) = @_;
	my $node = AcikvNode->new($name);

	$upstream->backup($name);
	$node->init_from_backup($upstream, $name, has_streaming => 1);
	$node->start;
	return $node;
}

# A server that has finished recovering from a backup.  Takes init_from_backup's options, and conf.
sub restore
{
	my ($source, $name, $backup, %options) = @_;
	my $node = AcikvNode->new($name);

	$node->init_from_backup($source, $backup, %options);
	unlink $node->data_dir . '/standby.signal';
	$node->append_conf('postgresql.conf', "archive_mode = off\n" . ($options{conf} // ''));
	$node->start;
	$node->wait_until('SELECT NOT pg_is_in_recovery()');
	return $node;
}

# Commits learn of the setting from the checkpointer, which reads it before it serves a request.
sub require_standby
{
	my ($primary) = @_;

	$primary->set('synchronous_standby_names', '*');
	$primary->sql('CHECKPOINT');
	return;
}

# Returns once a standby has replayed all that the primary has done, asynchronous commits included.
sub catch_up
{
	my ($primary, $standby) = @_;
	my $end = $primary->sql("SELECT pg_logical_emit_message(true, 'flush', '')");

	$standby->wait_until("SELECT pg_last_wal_replay_lsn() > '$end'");
	return;
}

1;
