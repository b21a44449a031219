# Large values across crashes, prepared transactions and the wraparound of their ids; their space;
# and the work and memory that they cost those who do not use them.
use strict;
use warnings;

use AcikvNode;
use Connection;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = AcikvNode->launch(
	'large', conf => q{
	default_table_access_method = acikv
	max_prepared_transactions = 2
	jit = off});
$node->sql(
	q{CREATE FUNCTION body(seed int, bytes int DEFAULT 20000) RETURNS text IMMUTABLE LANGUAGE sql
	AS $$ SELECT string_agg(md5(seed || '.' || i), '') FROM generate_series(1, bytes / 32) i $$});

sub create { return "CREATE $_[1] TABLE $_[0] (k int PRIMARY KEY, seed int, v text);"; }
sub fill   { return "INSERT INTO $_[0] SELECT i, i, body(i) FROM generate_series($_[1], $_[2]) i;"; }
sub intact { return "SELECT count(*) FILTER (WHERE v = body(seed)), count(*) FROM $_[0];"; }

my $persist = "SELECT acikv_persist() \\gset\n";

# ---- Crashes ----

$node->sql(create('a', '') . create('b', '') . create('u', 'UNLOGGED') . fill('a', 1, 5));
$node->crash_with_wal_ahead;
$node->sql_is(intact('a'), '0|0', "a crash takes back a table's first large values");
$node->sql(fill('b', 1, 5) . fill('a', 6, 9) . fill('u', 1, 3) . $persist);
$node->sql('UPDATE a SET seed = -k, v = body(-k); DELETE FROM b');
$node->crash_with_wal_ahead;
$node->sql_is(intact('a') . intact('b') . intact('u'),
	"4|4\n5|5\n0|0", '... and their keyspace, whose id another table may get');
$node->sql(fill('u', 1, 3));
$node->restart;
$node->sql_is(intact('u'), '3|3', 'an unlogged table keeps its values over a restart');

for my $name (qw(kept undone))
{
	my $table = $name eq 'kept' ? 'a' : 'b';

	$node->sql("BEGIN; UPDATE $table SET seed = 0, v = body(0);"
		  . create($name, '')
		  . fill($name, 1, 2)
		  . "PREPARE TRANSACTION '$name'");
}
$node->crash;
$node->sql(q{COMMIT PREPARED 'kept'; ROLLBACK PREPARED 'undone'});
$node->sql_is(intact('a WHERE seed = 0') . intact('b WHERE seed > 0') . intact('kept'),
	"4|4\n5|5\n2|2", 'prepared transactions');

$node->sql(
	q{
	UPDATE pg_class c SET relfilenode = o.relfilenode FROM pg_class o
	WHERE (c.relname, o.relname) IN (('a', 'b'), ('b', 'a'), ('a_pkey', 'b_pkey'), ('b_pkey', 'a_pkey'));
	DROP TABLE b});
$node->sql_is('UPDATE a SET k = -k; DELETE FROM a WHERE k = -1;' . intact('a'), '4|4', 'swapped files');
$node->store_sound_ok('the store is sound');

# ---- The OID counter comes round ----

$node->sql(create('wrapped', ''));
my $oid = $node->sql(q{SELECT 'wrapped'::regclass::oid});
$node->sql(fill('wrapped', 1, 50));
$node->stop;
command_ok([ 'pg_resetwal', '-o', $oid, $node->data_dir ], 'the OID counter is set back');
$node->start;
$node->sql_is(fill('wrapped', 51, 100) . intact('wrapped'), '100|100', 'ids in use are passed over');

# ---- Space ----

$node->sql('DROP TABLE a, u, kept, wrapped');
my $empty = $node->sql("$persist $persist SELECT used_bytes FROM pg_stat_acikv") + 300_000;

# The check before each insert misses the conflict, because the index expression hides it then.
my $speculate = q{
	CREATE SEQUENCE looks;
	CREATE FUNCTION fickle(k int) RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS $$ BEGIN RETURN CASE WHEN k = 0 OR nextval('looks') % 3 <> 1 THEN 0 ELSE k END; END $$;
	DELETE FROM t;
	CREATE UNIQUE INDEX ON t (fickle(k));
	INSERT INTO t VALUES (0, 0, '');
	INSERT INTO t SELECT i, i, body(i) FROM generate_series(1, 100) i ON CONFLICT DO NOTHING;
	INSERT INTO t VALUES (1, 1, body(1)) ON CONFLICT (fickle(k)) DO UPDATE SET seed = length(excluded.v);};
my %ways = (
	'a delete'                  => 'DELETE FROM t',
	'an update'                 => q{UPDATE t SET v = 'short'},
	'an update that moves'      => 'UPDATE t SET k = -k; UPDATE t SET k = -k, v = NULL',
	'a dropped column'          => 'ALTER TABLE t DROP v; UPDATE t SET seed = 0',
	'a rewrite'                 => 'ALTER TABLE t DROP v; VACUUM FULL t',
	'a delete after a rewrite'  => 'BEGIN; UPDATE t SET k = -k; CLUSTER t USING t_pkey; COMMIT; DELETE FROM t',
	'TRUNCATE'                  => 'TRUNCATE t',
	'failed speculative inserts' => $speculate,
	'a table that is rolled back' => 'BEGIN; CREATE TABLE gone AS TABLE t; ROLLBACK; DELETE FROM t',
	'a caught error'              => q{
		DO $$ BEGIN UPDATE t SET v = v || '!'; PERFORM FROM t; RAISE 'no'; EXCEPTION WHEN OTHERS THEN END $$;
		DELETE FROM t});

for my $way (sort keys %ways)
{
	$node->sql('DROP TABLE IF EXISTS t;' . create('t', '') . fill('t', 1, 100) . $persist . $ways{$way});
	$node->space_returns_ok($empty, "space returns after $way");
}
$node->store_sound_ok('the store is sound');

# ---- Work ----

$node->sql('DROP TABLE t;' . create('t', '') . 'INSERT INTO t VALUES (1, 1, body(1, 4000000));' . $persist);
$node->sql_is(
	q{ANALYZE t; SELECT reltuples, acikv_table_size(oid) BETWEEN 4000000 AND 4400000
	  FROM pg_class WHERE relname = 't'},
	'1|t', 'a value counts as size, and not as rows');
like($node->sql('EXPLAIN TABLE t'), qr/cost=0.00..1.01 rows=1 /, '... nor as pages to scan');

# The value has 500 pages, and a restart leaves none of them cached.
for my $statement ('SELECT sum(seed) FROM t', 'UPDATE t SET seed = 1', 'UPDATE t SET k = k + 1',
	'SELECT octet_length(v) FROM t', 'SELECT substr(v, 1, 5000) FROM t', 'ANALYZE t')
{
	$node->restart;
	my $before = $node->statistic('cache_misses');
	$node->sql($statement);
	cmp_ok($node->statistic('cache_misses') - $before, '<', 20, "few pages are read by $statement");
}

# ---- Values inside their rows, as format 1 has them ----

$node->sql(
	q{
	CREATE TABLE whole (k int, v text, list int[]);
	ALTER TABLE whole ALTER v SET STORAGE PLAIN, ALTER list SET STORAGE PLAIN;
	INSERT INTO whole SELECT i, repeat('x', 200000), array_fill(7, '{1000}') FROM generate_series(1, 400) i;
	ALTER TABLE whole ALTER v SET STORAGE EXTERNAL, ALTER list SET STORAGE EXTERNAL;
	CREATE INDEX whole_end ON whole (substr(v, 199999))});

my $analyzer = Connection->new($node);
my $peak_kb  = 0;

$analyzer->start('ANALYZE whole');
until ($analyzer->poll(0.002))
{
	my ($kb) = slurp_file('/proc/' . $analyzer->pid . '/status') =~ /^RssAnon:\s*(\d+)/m;
	$peak_kb = $kb if $kb > $peak_kb;
}
cmp_ok($peak_kb, '<', 20 * 1024, "ANALYZE samples 80 MB of whole rows in $peak_kb kB");
$node->sql_is(
	q{SELECT most_common_elems FROM pg_stats WHERE tablename = 'whole' AND attname = 'list';
	  SELECT most_common_vals FROM pg_stats WHERE tablename = 'whole_end'},
	"{7}\n{xx}", '... and still reads the values that it needs');

my $pages = q{SELECT relpages FROM pg_class WHERE relname = 'whole'};

$node->sql('UPDATE whole SET k = -k WHERE k <= 100; VACUUM FULL whole');
$node->sql_is(q{SELECT count(*) FROM whole WHERE v = repeat('x', 200000) AND list[1000] = 7},
	400, 'such rows can be updated and rewritten');
cmp_ok($node->sql("ANALYZE whole; $pages"), '<', 20, '... which takes their values out');
$node->store_sound_ok('the store is sound');

done_testing();
