# The short path beside pg_stat_statements and auto_explain, in either order of loading, and under
# portals that a client runs in parts.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

my $node = AcikvNode->launch('short_path_hooks');

$node->sql(
	q{
	CREATE EXTENSION pg_stat_statements;
	CREATE TABLE t (k int PRIMARY KEY, n int) USING acikv;
	INSERT INTO t SELECT i, 0 FROM generate_series(1, 5000) i;
	ANALYZE t});

sub notices
{
	my ($session, $sql) = @_;

	$session->query($sql);
	return join "\n", @{ $session->finish->{notices} };
}

my $dequeue = 'DELETE FROM t WHERE k = (SELECT k FROM t ORDER BY k DESC LIMIT 1 FOR UPDATE)';
my $upsert  = 'INSERT INTO t VALUES (1, 1) ON CONFLICT (k) DO UPDATE SET n = 0 WHERE t.n < excluded.n';

for my $libraries ('acikv, pg_stat_statements, auto_explain', 'auto_explain, pg_stat_statements, acikv')
{
	$node->append_conf('postgresql.conf', "shared_preload_libraries = '$libraries'");
	$node->restart;
	note $libraries;

	my $session = Connection->new($node);
	my $direct  = $libraries =~ /^acikv/ ? "acikv short path: direct plan\n" : '';

	$session->query(
		q{
		CREATE OR REPLACE FUNCTION touch() RETURNS void LANGUAGE plpgsql
		AS 'BEGIN FOR i IN 1 .. 20 LOOP UPDATE t SET n = 0 WHERE k = i; END LOOP; END';
		SET pg_stat_statements.track = 'all';
		SET pg_stat_statements.track_planning = on;
		SET client_min_messages = debug1;
		SELECT pg_stat_statements_reset()});
	is( notices($session, "SELECT n FROM t WHERE k = $_"),
		"${direct}acikv short path: new program",
		'a statement is planned directly only if no hook would miss it') for 1, 2, 0;
	like(notices($session, 'SELECT touch()'), qr/kept program/, 'programs are kept');
	is( $session->query(
			q{SELECT query, plans, calls, rows, total_exec_time > 0, shared_blks_hit + shared_blks_read > 0
			FROM pg_stat_statements WHERE query ~ '^(SELECT n|UPDATE)' ORDER BY 1}),
		"SELECT n FROM t WHERE k = \$1|3|3|2|t|t\nUPDATE t SET n = \$3 WHERE k = i|6|20|20|t|t",
		'pg_stat_statements counts plans, calls and rows');

	$session->query('SET auto_explain.log_min_duration = 0; SET auto_explain.log_level = notice');
	like(
		notices($session, 'SELECT n FROM t WHERE k = 1'),
		qr/Custom Scan \(acikv short path\).*\n *->  Index Scan using t_pkey on t .*\n *Index Cond: \(k = 1\)/,
		'auto_explain shows the path and the plan');
	like(notices($session, $upsert), qr/short path\).*Insert on t.*Filter: \(t.n < excluded.n\)/s, 'of an upsert');
	like(notices($session, $dequeue), qr/short path\).*Delete on t.*InitPlan.*LockRows/s, 'and of a dequeue');

	$session->query('SET auto_explain.log_analyze = on; SET auto_explain.log_timing = off');
	like(notices($session, $dequeue), qr/\nDelete on t.*LockRows[^\n]*actual rows=1(\.00)? /s, 'it can count rows');
	is($session->query('SELECT n FROM t WHERE k = 1 FOR UPDATE'), 0, 'and the result is the same');
}

# ---- Portals ----

package Extended
{
	use parent -norequire, 'Connection';

	# Sends messages, each a type and a body, then Sync.  Returns the rows, and the tag or error.
	sub exchange
	{
		my ($self, @messages) = @_;

		$self->_request(join '', map { pack('a N', $_->[0], 4 + length $_->[1]) . $_->[1] } @messages, [ S => '' ]);

		my $result = $self->finish;

		return join ' ', (map { /^acikv short path: (\w+) program/ } @{ $result->{notices} }),
		  @{ $result->{rows} }, $result->{sqlstate} // ($result->{tag} || 'more');
	}
}

sub parse   { return [ P => pack 'Z* Z* n', @_, 0 ]; }
sub portal  { return [ B => pack 'Z* Z* n n N/a n', $_[0], $_[1], 0, 1, $_[2], 0 ]; }
sub execute { return [ E => pack 'Z* N', @_ ]; }

my $client = Extended->new($node);

$client->query('SET client_min_messages = debug1; SET plan_cache_mode = force_generic_plan; BEGIN');
$client->exchange(parse(get => 'SELECT k + n FROM t WHERE k = $1'));
$client->exchange(parse(bump => 'UPDATE t SET n = n + 1 WHERE k = $1 RETURNING k, n'));
$client->exchange(portal('', get => 1), execute('', 0)) for 1 .. 2;

is($client->exchange(portal('', get => 7), execute('', 1)), 'kept 7 more', 'a portal stops after a row');
is($client->exchange(execute('', 1)), 'SELECT 0', 'and goes on');
is($client->exchange(portal('', get => 8)), 'kept more', 'one that is never run');
is($client->exchange(portal('', get => 9), execute('', 0)), 'kept 9 SELECT 1', 'gives its program back');

is($client->exchange(portal('', get => 3), portal(named => get => 4), execute(named => 1), execute('', 1)),
	'kept 4 3 more', 'a named portal of the same plan takes the ordinary path');
is($client->query('DELETE FROM t WHERE CURRENT OF named RETURNING k'), 4, 'since it is a cursor');

is($client->exchange(portal(one => bump => 10), portal(two => bump => 11), execute(two => 1), execute(one => 1)),
	'new new 11|1 10|1 more', 'portals that write run when they are first asked');

$client->query('SAVEPOINT s');
$client->exchange(portal('', get => 6), execute('', 1));
is($client->exchange(parse(fail => 'SELECT 1 / $1'), portal(failing => fail => 0), execute(failing => 0)),
	'22012', 'an error while a portal is suspended');
$client->query('ROLLBACK TO s');
like($client->exchange(portal('', get => 6), execute('', 1)), qr/^(new|kept) 6 more$/, 'leaves the plan usable');
is($client->exchange([ C => pack 'a Z*', 'S', 'get' ], execute('', 1)), 'SELECT 0', 'a portal outlives its statement');
$client->query('COMMIT');
is(join("\n", PostgreSQL::Test::Utils::slurp_file($node->logfile) =~ /WARNING:.*/g), '', 'nothing leaks');

done_testing();
