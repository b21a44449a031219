# Clean stops lose no commit, and processes that end leave nothing stuck.
use strict;
use warnings;

use AcikvNode;
use Bank;
use IPC::Run;
use Test::More;

my $node = AcikvNode->launch('main');
my $bank = Bank->new($node);

sub nothing_lost_ok
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my $acknowledged = $bank->finish;

	$node->start;
	cmp_ok($bank->transfers, '>=', $acknowledged, "$name loses no commit");
	$bank->consistent_ok($name);
	return;
}

for my $round (1 .. 2)
{
	$bank->start;
	$node->stop('fast');
	nothing_lost_ok("fast shutdown $round under load");
}

# A smart shutdown lets sessions go on until they leave.
$node->sql('CREATE TABLE t (k int PRIMARY KEY) USING acikv; CREATE UNLOGGED TABLE u (k int) USING acikv');
my $last = $node->session('INSERT INTO t VALUES (1)');
$bank->start;
my $offset = -s $node->logfile;
my $stopping = IPC::Run::start([ 'pg_ctl', '--silent', '-D', $node->data_dir, '-m', 'smart', 'stop' ]);
$node->wait_for_log(qr/received smart shutdown request/, $offset);
$last->query_safe(
	q{
	INSERT INTO t VALUES (2);
	SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'pgbench';
	INSERT INTO t VALUES (3)});
$last->quit;
ok($stopping->finish, 'a smart shutdown ends once the sessions have');
$node->stop('smart', fail_ok => 1);
nothing_lost_ok('smart shutdown under load');
$node->sql_is('SELECT sum(k) FROM t', 6, '... nor those of the last session');

$node->stop;
my $commands = "INSERT INTO t VALUES (4)\nUPDATE t SET k = 10 WHERE k = 1\nINSERT INTO u VALUES (1)\n";
ok( IPC::Run::run(
		[ qw(postgres --single -c exit_on_error=on -D), $node->data_dir, 'postgres' ],
		'<', \$commands, '>&', \my $output),
	'single-user mode runs');
$node->start;
$node->sql_is('SELECT sum(k) FROM t; TABLE u', "19\n1", '... and loses no commit');

my $worker = $node->worker_pid;
$node->sql("INSERT INTO t VALUES (5); SELECT pg_terminate_backend($worker, 60000)");
is($node->statistic('commits_at_risk'), 0, 'a terminated worker persists as it goes');
$node->sql('INSERT INTO t VALUES (6)');
isnt($node->worker_pid, $worker, '... and comes back');
$node->set('acikv.persist_interval', '50ms');
$node->sql('INSERT INTO t VALUES (7)');
$node->wait_until('SELECT commits_at_risk = 0 FROM pg_stat_acikv');
$node->crash;
$node->sql_is('SELECT sum(k) FROM t', 37, '... to persist again');

# One victim is idle with locks held, and the other is in the middle of a statement.
my $idle = $node->session('BEGIN; DELETE FROM t WHERE k = 2; SELECT FROM t FOR UPDATE');
my $busy = $node->session;
my $pids = join ',', $idle->query('SELECT pg_backend_pid()'),
  $node->block_on('PgSleep', $busy,
	'INSERT INTO t SELECT g FROM generate_series(100, 50000) g WHERE g < 50000 OR pg_sleep(600) IS NULL');
$node->sql("SELECT pg_terminate_backend(pid, 60000) FROM unnest(ARRAY[$pids]) pid");
$node->sql_is(
	'SET lock_timeout = 1000; INSERT INTO t VALUES (100); UPDATE t SET k = -k; CHECKPOINT;
	 SELECT sum(k) FROM t', -137, 'terminated backends leave no row, no lock and no gate shut');
$_->{run}->kill_kill for $idle, $busy;

$bank->start(mixed_percent => 20);
$node->sql(
	"SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE application_name = 'pgbench'");
my $acknowledged = $bank->finish;
$node->sql('SET lock_timeout = 1000; UPDATE account SET balance = balance; SELECT acikv_persist()');
$node->crash;
cmp_ok($bank->transfers, '>=', $acknowledged, 'nor do backends terminated while they commit');
$bank->consistent_ok('terminated backends');

# More sessions than there are backends at any one time.
$node->sql_is("\\connect\nINSERT INTO u VALUES (1);\n" x 100 . 'SELECT count(*) FROM u',
	100, 'sessions give their place in the store back');
$node->store_sound_ok('the store is sound');

done_testing();
