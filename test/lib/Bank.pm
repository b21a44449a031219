# A concurrent workload whose invariants show a partial, lost or reordered transaction.
#
# Each transfer takes its client's next number, moves money, records that in a journal, and keeps
# only the client's last ten numbers in a queue.  A mixed one also writes a receipt to a heap table.
package Bank;

use strict;
use warnings;

use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

my $CLIENTS = 4;

sub new
{
	my ($class, $node) = @_;

	$node->sql(
		qq{
		CREATE TABLE teller (id int PRIMARY KEY, n int) USING acikv;
		CREATE TABLE account (id int PRIMARY KEY, balance bigint, touched int) USING acikv;
		CREATE INDEX ON account (touched);
		CREATE TABLE journal (teller int, n int, payer int, payee int, mixed bool,
									PRIMARY KEY (teller, n)) USING acikv;
		CREATE TABLE queue (teller int, n int, tags int[], PRIMARY KEY (teller, n)) USING acikv;
		CREATE INDEX ON queue USING gin (tags);
		CREATE TABLE receipt (teller int, n int, FOREIGN KEY (teller, n) REFERENCES journal);
		INSERT INTO teller SELECT generate_series(0, $CLIENTS - 1), 0;
		INSERT INTO account SELECT generate_series(1, 200), 0, 0;

		CREATE PROCEDURE transfer(me int, payer int, payee int, mixed bool) LANGUAGE plpgsql AS \$\$
		DECLARE
			next int;
		BEGIN
			UPDATE teller SET n = n + 1 WHERE id = me RETURNING n INTO next;
			UPDATE account SET balance = balance - next WHERE id = payer;
			UPDATE account SET balance = balance + next, touched = next WHERE id = payee;
			INSERT INTO journal VALUES (me, next, payer, payee, mixed);
			INSERT INTO queue VALUES (me, next, ARRAY[next % 3]);
			DELETE FROM queue WHERE teller = me AND n = next - 10;
			IF mixed THEN
				INSERT INTO receipt VALUES (me, next);
			END IF;
		END \$\$;
		SELECT acikv_persist()});
	return bless { node => $node }, $class;
}

# The same tables on a copy of the server.
sub on
{
	my ($self, $node) = @_;
	return bless { node => $node }, ref $self || $self;
}

sub transfers
{
	my ($self) = @_;
	return $self->{node}->sql('SELECT sum(n) FROM teller');
}

sub wait_for_transfers
{
	my ($self, $more) = @_;
	my $goal = $self->transfers + $more;

	$self->{node}->wait_until("SELECT sum(n) >= $goal FROM teller");
	return;
}

# Starts pgbench, and returns once it is under way.  Options: mixed_percent, and settings, a value
# for PGOPTIONS.
sub start
{
	my ($self, %options) = @_;
	my $mixed = $options{mixed_percent} // 0;
	my $script = $self->{node}->basedir . '/transfer.sql';

	unlink $script;
	append_to_file(
		$script, qq{
		\\set payer random(1, 100)
		\\set payee random(101, 200)
		\\set dice random(1, 100)
		CALL transfer(:client_id, :payer, :payee, :dice <= $mixed);
	});

	$self->{before} = $self->transfers;
	$self->{output} = '';
	local $ENV{PGOPTIONS} = $options{settings} // '';
	$self->{pgbench} = IPC::Run::start(
		[
			'pgbench', '--no-vacuum', '--random-seed=1', "--client=$CLIENTS",
			'--time=' . 5 * $PostgreSQL::Test::Utils::timeout_default,
			"--file=$script",
			$self->{node}->connstr('postgres') . ' application_name=pgbench'
		],
		'>&', \$self->{output});
	$self->wait_for_transfers(100);
	return;
}

# Waits for pgbench to lose its server.  Returns how many transfers have ever been acknowledged.
sub finish
{
	my ($self) = @_;

	$self->{pgbench}->finish and die 'pgbench was not interrupted';
	my ($processed) = $self->{output} =~ /actually processed: (\d+)/
	  or die "pgbench failed: $self->{output}";
	return $self->{before} + $processed;
}

# Holds while the load runs too.
sub whole_ok
{
	my ($self, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return $self->{node}->sql_is(
		q{
		SELECT 'account ' || id || ' disagrees with the journal'
		FROM account LEFT JOIN (SELECT id, sum(amount) AS total
								FROM journal, LATERAL (VALUES (payer, -n), (payee, n)) v (id, amount)
								GROUP BY id) moved USING (id)
		WHERE balance <> coalesce(total, 0);

		SELECT 'journal lacks or has ' || (teller, n)
		FROM journal j FULL JOIN (SELECT id AS teller, generate_series(1, n) AS n FROM teller) t
			USING (teller, n)
		WHERE j.n IS NULL OR t.n IS NULL;

		SELECT 'queue lacks or has ' || (teller, n)
		FROM queue q FULL JOIN (SELECT id AS teller, generate_series(greatest(n - 9, 1), n) AS n
								FROM teller) t USING (teller, n)
		WHERE q.n IS NULL OR t.n IS NULL;

		SELECT 'half of mixed transfer ' || (teller, n)
		FROM receipt r FULL JOIN (SELECT * FROM journal WHERE mixed) j USING (teller, n)
		WHERE r.n IS NULL OR j.n IS NULL},
		'', "$name: whole transactions only, with no gaps");
}

sub consistent_ok
{
	my ($self, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $node = $self->{node};

	$self->whole_ok($name);
	$node->indexes_agree_ok('account', [ 'id > 0', 'touched >= 0' ], "$name: account's indexes");
	$node->indexes_agree_ok('journal', ['teller >= 0'], "$name: journal's index");
	$node->indexes_agree_ok('queue', [ 'teller >= 0', "tags && '{0,1}'" ], "$name: queue's indexes");
	return;
}

1;
