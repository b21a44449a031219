# Real races: pgbench clients fight over a few rows while the store persists and VACUUM runs.
# Each workload keeps an invariant that a lost, doubled or misread version would break.
use strict;
use warnings;

use AcikvNode;
use PostgreSQL::Test::Utils;
use Test::More;

my $clients      = 6;
my $transactions = 300;
my $total        = $clients * $transactions;

my $node = AcikvNode->launch(
	'contention', conf => q{
	acikv.persist_interval = 100ms
	acikv.cache_size = 4MB
	default_table_access_method = acikv
	deadlock_timeout = 20ms
	jit = off});

# One test: every transaction commits in the end.  pgbench picks among the scripts at random, retries
# after 40001 and deadlocks, and fails on any other error, such as a script's 1 / 0.
sub run_ok
{
	my ($name, @scripts) = @_;
	my @files = map { PostgreSQL::Test::Utils::tempdir() . '/script' } @scripts;

	append_to_file($files[$_], $scripts[$_]) for 0 .. $#scripts;
	local $ENV{PGOPTIONS} = '-c statement_timeout=' . $PostgreSQL::Test::Utils::timeout_default . 's';
	my ($output, $errors) = run_command(
		[
			qw(pgbench -n -M prepared --random-seed=1 --max-tries=1000000),
			'-c', $clients, '-t', $transactions, map({ ('-f', $_) } @files),
			$node->connstr('postgres')
		]);
	return like($errors . $output, qr{processed: $total/$total\n}, $name);
}

# Transfers, with audits beside them.  Half the updates change an indexed column, which moves the row.
$node->sql(
	q{
	CREATE TABLE account (id int PRIMARY KEY, branch int, balance int);
	CREATE INDEX ON account (branch);
	CREATE TABLE journal (source int, target int, amount int);
	INSERT INTO account SELECT i, 0, 0 FROM generate_series(1, 12) i});

my %modes = (
	'READ COMMITTED'  => 'BEGIN',
	'REPEATABLE READ' => 'BEGIN ISOLATION LEVEL REPEATABLE READ',
	'SERIALIZABLE'    => 'BEGIN ISOLATION LEVEL SERIALIZABLE',
	'ss2pl'           => "BEGIN;\nSET LOCAL acikv.concurrency = ss2pl");

for my $mode (sort keys %modes)
{
	my $transfer = qq{
		\\set source random(1, 6)
		\\set target random(7, 12)
		\\set amount random(1, 100)
		$modes{$mode};
		UPDATE account SET balance = balance - :amount WHERE id = :source;
		SAVEPOINT s;
		UPDATE account SET balance = 1000000 WHERE id = :target;
		ROLLBACK TO s;
		UPDATE account SET balance = balance + :amount, branch = :amount % 2 WHERE id = :target;
		INSERT INTO journal VALUES (:source, :target, :amount);
		COMMIT;};
	my $audit = qq{
		$modes{$mode};
		SELECT 1 / (sum(balance) = 0 AND count(*) = 12)::int FROM account;
		SET LOCAL enable_seqscan = off;
		SELECT 1 / (sum(balance) = 0 AND count(*) = 12)::int FROM account WHERE branch >= 0;
		COMMIT;};

	run_ok("transfers in $mode", ($transfer) x 8, ($audit) x 3, 'VACUUM (SKIP_LOCKED) account');
	$node->sql_is(
		q{SELECT count(*) FROM account WHERE balance =
			(SELECT sum(CASE id WHEN target THEN amount WHEN source THEN -amount END) FROM journal)},
		12, "the books balance after $mode");
}

# Counters that upserts and MERGE raise, while others harvest and delete them.
$node->sql(
	q{
	CREATE TABLE counter (id int PRIMARY KEY, hits int, stamp int);
	CREATE INDEX ON counter (stamp);
	CREATE SEQUENCE spare;
	CREATE TABLE ledger (hits int)});
my $hit = q{\set id random(1, 4)} . "\nBEGIN;\nINSERT INTO ledger VALUES (1);\n";
run_ok(
	'upserts, MERGE and deletes',
	$hit . q{INSERT INTO counter VALUES (:id, 1, 0)
		ON CONFLICT (id) DO UPDATE SET hits = counter.hits + 1; COMMIT;},
	$hit . q{INSERT INTO counter VALUES (:id, 1, 0)
		ON CONFLICT (id) DO UPDATE SET hits = counter.hits + 1, stamp = counter.stamp + 1; COMMIT;},
	$hit . q{MERGE INTO counter USING (VALUES (:id::int)) s (id) ON s.id = counter.id
		WHEN MATCHED THEN UPDATE SET hits = hits + 1
		WHEN NOT MATCHED THEN INSERT VALUES (-nextval('spare'), 1, 0); COMMIT;},
	q{\set id random(1, 4)
		WITH gone AS (DELETE FROM counter WHERE id = :id RETURNING hits)
		INSERT INTO ledger SELECT -hits FROM gone;});
$node->sql_is('SELECT sum(hits) - (SELECT sum(hits) FROM ledger), count(*) - count(DISTINCT id) FROM counter',
	'0|0', 'each hit is counted once');

# Children arrive while their parents move, change key and vanish.
$node->sql(
	q{
	CREATE TABLE parent (id int PRIMARY KEY, version int);
	CREATE INDEX ON parent (version);
	CREATE TABLE child (parent int REFERENCES parent ON UPDATE CASCADE ON DELETE CASCADE);
	CREATE INDEX ON child (parent);
	CREATE FUNCTION attempt(statement text) RETURNS void LANGUAGE plpgsql AS
	'BEGIN EXECUTE statement; EXCEPTION WHEN integrity_constraint_violation THEN END'});
run_ok(
	'foreign keys',
	(map { "\\set id random(1, 4)\nSELECT attempt(format('$_', :id::int));" }
		('INSERT INTO child VALUES (%s)') x 3,
		('INSERT INTO parent VALUES (%s, 0)') x 2,
		('UPDATE parent SET version = version + 1 WHERE id = %s') x 2,
		'UPDATE parent SET id = id %% 4 + 1 WHERE id = %s',
		'DELETE FROM parent WHERE id = %s'),
	'SELECT 1 / (count(*) = 0)::int FROM child WHERE parent NOT IN (SELECT id FROM parent)');

# A queue: jobs are claimed in place, or by deleting them.
$node->sql(
	qq{
	CREATE TABLE job (id int PRIMARY KEY, done bool);
	CREATE TABLE handed_out (id int);
	INSERT INTO job SELECT i, false FROM generate_series(1, $total) i});
my $next_job = '(SELECT id FROM job WHERE NOT done ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)';
run_ok(
	'a queue on SKIP LOCKED',
	map { "WITH claimed AS ($_ WHERE id = $next_job RETURNING id) INSERT INTO handed_out TABLE claimed" }
	  'UPDATE job SET done = true', 'DELETE FROM job');
$node->sql_is('SELECT count(*), count(DISTINCT id) FROM handed_out',
	"$total|$total", 'each job is handed out once');

# Write skew and phantoms: a room takes a guest only while it has fewer than two.
$node->sql('CREATE TABLE guest (room int, name serial); CREATE INDEX ON guest (room)');
for my $mode ('SERIALIZABLE', 'ss2pl')
{
	my $visit = qq{
		\\set room random(1, 2)
		SELECT count(*) AS guests, min(name) AS first FROM guest WHERE room = :room \\gset
		\\if :guests < 2
			INSERT INTO guest VALUES (:room);
		\\elif :guests = 2
			DELETE FROM guest WHERE room = :room AND name = :first;
		\\else
			SELECT 1 / 0;
		\\endif
		COMMIT;};
	run_ok("no room overfills in $mode",
		map { "$modes{$mode};\nSET LOCAL enable_$_ = off;\n$visit" } qw(seqscan indexscan));
}

# Indexes are built and rebuilt beside writers.
$node->sql(
	q{
	CREATE TABLE busy (id int PRIMARY KEY, n int);
	INSERT INTO busy SELECT i, 0 FROM generate_series(1, 500) i});
run_ok(
	'concurrent index builds',
	qq{
		\\set id random(1, 500)
		\\if :client_id = 0 AND :id <= 25
			DROP INDEX CONCURRENTLY IF EXISTS busy_n;
			CREATE INDEX CONCURRENTLY busy_n ON busy (n);
			REINDEX INDEX CONCURRENTLY busy_pkey;
			SELECT bt_index_check('busy_n', true), bt_index_check('busy_pkey', true);
			SELECT 1 / (count(*) = 500)::int
			FROM generate_series(1, 500) i, LATERAL (SELECT FROM busy WHERE id = i OFFSET 0) b;
		\\elif :id % 5 = 0
			WITH gone AS (DELETE FROM busy WHERE id = :id RETURNING *) INSERT INTO busy TABLE gone;
		\\else
			UPDATE busy SET n = n + 1 WHERE id = :id;
		\\endif});

$node->indexes_agree_ok(@$_, "the indexes of $_->[0] agree")
  for [ account => ['branch = 1'] ], [ counter => ['stamp >= 0'] ], [ parent => ['version >= 0'] ],
  [ busy => ['n > 0'] ];
$node->store_sound_ok('the store is sound');

done_testing();
