# Statements do the same with the short path on, with it off, and on heap.  Sides.pm has the terms.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Sides;
use Test::More;

my $node = AcikvNode->launch('short_path', conf => 'wal_level = logical');

$node->sql('CREATE ROLE alice; CREATE ROLE staff');
connect_sides($node);
steps(<<'END');
	CREATE TABLE t (k bigint PRIMARY KEY, gone int, code varchar(9) UNIQUE, n int NOT NULL DEFAULT 0 CHECK (n < 1000), v text)
	INSERT INTO t SELECT i, 0, 'c' || i, i * 10, 'v' || i FROM generate_series(1, 9) i
	ALTER TABLE t DROP gone, ADD late int DEFAULT 7
	CREATE TABLE pair (a int, b text, n int, twice int GENERATED ALWAYS AS (n * 2) STORED, tags int[], PRIMARY KEY (a, b))
	CREATE INDEX ON pair USING gin (tags); CREATE INDEX ON pair USING brin (n); CREATE INDEX ON pair ((n + 1)) WHERE n > 0
	INSERT INTO pair VALUES (1, 'x', 1, DEFAULT, '{1}'), (1, 'y', 2, DEFAULT, '{2}')
	CREATE TABLE odd (k int, mail text, live bool, span int4range, EXCLUDE USING gist (span WITH &&))
	CREATE UNIQUE INDEX ON odd (lower(mail)); CREATE UNIQUE INDEX ON odd (k) WHERE live
	INSERT INTO odd VALUES (1, 'A', true, '[1,5)'), (1, 'B', false, '[5,9)')
	CREATE TABLE nulls (k int UNIQUE NULLS NOT DISTINCT, n int); INSERT INTO nulls VALUES (NULL, 1)
	CREATE TABLE bare (k int, n int)
	CREATE VIEW few AS SELECT k, n FROM t WHERE n < 50 WITH CHECK OPTION
END

# ---- Forms of statement: the first run's route, the statement, its arguments and its outcome ----

my @forms = (
	[ DN => 'SELECT * FROM t WHERE k = $1',                                  1,        '1|c1|10|v1|7' ],
	[ DN => 'SELECT v FROM t WHERE k = $1',                                  99,       'SELECT 0' ],
	[ DN => 'SELECT t, 1, n + 1 FROM t WHERE $1::int = k',                   2,        '(2,c2,20,v2,7)|1|21' ],
	[ DN => q{SELECT k FROM t WHERE code = 'c' || $1::int},                  3,        3 ],
	[ DN => 'SELECT n FROM pair WHERE b = $2 AND a = $1',                    q{1, 'y'}, 2 ],
	[ DN => 'SELECT v FROM t WHERE k IN ($1) AND n > 10',                    1,        'SELECT 0' ],
	[ DN => 'SELECT v FROM t WHERE k = $1 AND 1 / (n - 10) > 0 AND n <> 10', 1,        'SELECT 0' ],
	[ DN => 'SELECT 1 / (n - 10) FROM t WHERE k = $1',                       1,        '22012' ],
	[ DN => 'SELECT v FROM t WHERE k = $1 ORDER BY k LIMIT 1',               4,        'v4' ],
	[ DN => 'SELECT v FROM t WHERE (k = $1 AND 1 = 1) LIMIT $2 OFFSET $3',   '4, 1, 0', 'v4' ],
	[ DN => 'SELECT v FROM t WHERE k = $1 LIMIT $2 OFFSET $3',               '4, 1, 1', 'SELECT 0' ],
	[ DN => 'SELECT v FROM t WHERE k = $1 LIMIT $2 OFFSET $3',               '4, NULL, NULL', 'v4' ],
	[ DN => 'SELECT 1 / (n - 10) FROM t WHERE k = $1 LIMIT $2',              '1, 0',   'SELECT 0' ],
	[ DN => 'SELECT v FROM t WHERE k = $1 LIMIT $2',                         '4, -1',  '2201W' ],
	[ DN => 'SELECT v FROM t WHERE k = $1 OFFSET $2',                        '4, -1',  '2201X' ],
	[ DN => 'SELECT v FROM t WHERE k = $1 LIMIT 21 FOR UPDATE NOWAIT',       5,        'v5' ],
	[ DN => 'SELECT xmin <> 0 FROM ONLY t x WHERE k = $1 FOR KEY SHARE OF x', 5,       't' ],
	[ N  => 'SELECT n FROM few WHERE k = $1',                                2,        20 ],
	[ N  => 'SELECT k FROM odd WHERE lower(mail) = $1',                      q{'a'},   1 ],
	[ N  => 'SELECT mail FROM odd WHERE k = $1 AND live',                    1,        'A' ],
	[ N  => 'SELECT k FROM t WHERE n > $1 ORDER BY k DESC LIMIT 1 FOR UPDATE', 0,      9 ],
	[ '-' => 'SELECT n FROM pair WHERE a = $1',                              1,        '1 2' ],
	[ '-' => 'SELECT v FROM t WHERE k = $1 ORDER BY n',                      1,        'v1' ],
	[ '-' => 'SELECT v FROM t WHERE k = n / $1',                             11,       'SELECT 0' ],
	[ '-' => 'SELECT v FROM t WHERE k = $1 + floor(random())::int',          1,        'v1' ],
	[ '-' => 'SELECT v FROM t WHERE k = $1 AND now() IS NULL',               1,        'SELECT 0' ],
	[ '-' => 'SELECT v FROM t WHERE code = $1::text COLLATE "POSIX"',        q{'c1'},  'v1' ],
	[ '-' => q{SELECT tableoid = 't'::regclass FROM t WHERE k = $1},         1,        't' ],
	[ '-' => 'SELECT v FROM t, (SELECT) s WHERE k = $1 FOR UPDATE OF s',     1,        'v1' ],
	[ '-' => 'SELECT count(*) FROM t WHERE k = $1',                          1,        1 ],
	[ '-' => 'SELECT generate_series(1, 2) FROM t WHERE k = $1',             1,        '1 2' ],

	[ DN => 'UPDATE t SET n = n + 1 WHERE k = $1',                           1,        'UPDATE 1' ],
	[ DN => 'UPDATE t SET n = 0 WHERE k = $1 AND n = 0',                     1,        'UPDATE 0' ],
	[ DN => 'UPDATE t SET (v, n) = (code, DEFAULT) WHERE k = $1 RETURNING *', 2,       '2|c2|0|c2|7' ],
	[ DN => q{UPDATE t SET code = 'new' WHERE k = $1 RETURNING k, xmax},     2,        '2|0' ],
	[ DN => 'UPDATE t SET k = k + 100 WHERE k = $1 RETURNING k',             2,        102 ],
	[ DN => q{UPDATE t SET code = 'c3' WHERE k = $1},                        2,        '23505' ],
	[ DN => 'UPDATE t SET n = NULL WHERE k = $1',                            2,        '23502' ],
	[ DN => 'UPDATE t SET n = 1000 WHERE k = $1',                            2,        '23514' ],
	[ DN => q{UPDATE t SET v = repeat(v, 99999) WHERE k = $1 RETURNING length(v)}, 2,  199998 ],
	[ DN => q{UPDATE pair SET n = 5, tags[2] = 8 WHERE a = $1 AND b = 'x' RETURNING *}, 1, '1|x|5|10|{1,8}' ],
	[ '-' => 'UPDATE few SET n = 99 WHERE k = $1',                            1,        '44000' ],
	[ '-' => 'UPDATE t SET n = 1 WHERE k = $1 RETURNING ctid IS NULL',       1,        'f' ],
	[ '-' => 'UPDATE t SET n = (SELECT max(n) FROM t) WHERE k = $1 RETURNING n', 1,    90 ],
	[ DN => 'DELETE FROM t WHERE k = $1',                                    1,        'DELETE 1' ],
	[ DN => 'DELETE FROM t WHERE code = $1 RETURNING *, xmax <> 0',          q{'c2'},  '2|c2|20|v2|7|t' ],
	[ N  => 'DELETE FROM t WHERE k = (SELECT k FROM t WHERE n > $1 ORDER BY k LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING v',
		25, 'v3' ],
	[ N  => 'DELETE FROM t WHERE k = (SELECT k FROM t WHERE k > $1 ORDER BY k LIMIT 1 FOR UPDATE)', 9, 'DELETE 0' ],
	[ N  => 'UPDATE t SET n = 1 WHERE code = (SELECT lower(code) FROM t ORDER BY k LIMIT 1 OFFSET $1 FOR SHARE) RETURNING k',
		1, 2 ],
	[ '-' => 'DELETE FROM t WHERE k = (SELECT k FROM t WHERE k > $1 ORDER BY k LIMIT 2 FOR UPDATE)', 1, '21000' ],

	[ DN => 'INSERT INTO t (k) VALUES ($1) RETURNING *',                     10,       '10||0||7' ],
	[ DN => 'INSERT INTO t (k) VALUES ($1)',                                 1,        '23505' ],
	[ DN => 'INSERT INTO t (k, n) VALUES (10, $1)',                          'NULL',   '23502' ],
	[ DN => q{INSERT INTO pair (a, b, n, tags) VALUES ($1, 'z', 4, '{8}') RETURNING twice}, 1, 8 ],
	[ DN => q{INSERT INTO odd (span) VALUES (int4range($1, 3))},             2,        '23P01' ],
	[ DN => 'INSERT INTO bare VALUES ($1) ON CONFLICT DO NOTHING',           1,        'INSERT 0 1' ],
	[ N  => 'INSERT INTO bare SELECT $1, 2 RETURNING *',                     1,        '1|2' ],
	[ '-' => 'INSERT INTO bare VALUES ($1), (2)',                            1,        'INSERT 0 2' ],
	[ DN => 'INSERT INTO t (k) VALUES ($1) ON CONFLICT DO NOTHING',          1,        'INSERT 0 0' ],
	[ DN => 'INSERT INTO t VALUES (10, $1) ON CONFLICT DO NOTHING',          q{'c1'},  'INSERT 0 0' ],
	[ DN => 'INSERT INTO t VALUES (10, $1) ON CONFLICT (k) DO NOTHING',      q{'c1'},  '23505' ],
	[ DN => 'INSERT INTO t VALUES ($1) ON CONFLICT (code) DO NOTHING',       10,       'INSERT 0 1' ],
	[ DN => 'INSERT INTO t VALUES ($1, NULL, 1000) ON CONFLICT (k) DO NOTHING', 1,     '23514' ],
	[ DN => q{INSERT INTO odd (span) VALUES (int4range($1, 3)) ON CONFLICT DO NOTHING}, 2, 'INSERT 0 0' ],
	[ D  => 'INSERT INTO t VALUES ($1) ON CONFLICT (n) DO NOTHING',          1,        '42P10' ],
	[ DN => 'INSERT INTO t VALUES ($1, NULL, 5) ON CONFLICT (k) DO UPDATE SET n = t.n + excluded.n RETURNING n, xmax = 0',
		1, '15|f' ],
	[ DN => 'INSERT INTO t VALUES ($1, NULL, 5) ON CONFLICT (k) DO UPDATE SET n = t.n + excluded.n RETURNING n, xmax = 0',
		10, '5|t' ],
	[ DN => 'INSERT INTO t VALUES ($1) ON CONFLICT ON CONSTRAINT t_pkey DO UPDATE SET v = excluded::text RETURNING v',
		1, '(1,,0,,7)' ],
	[ DN => 'INSERT INTO t VALUES ($1) ON CONFLICT (k) DO UPDATE SET n = 1 WHERE t.n < excluded.n', 1, 'INSERT 0 0' ],
	[ DN => q{INSERT INTO t VALUES ($1) ON CONFLICT (k) DO UPDATE SET code = 'c2'}, 1, '23505' ],
	[ DN => q{INSERT INTO pair VALUES ($1, 'y', 4) ON CONFLICT (b, a) DO UPDATE SET n = excluded.twice RETURNING twice},
		1, 16 ],
	[ DN => 'INSERT INTO odd (mail) VALUES ($1) ON CONFLICT (lower(mail)) DO UPDATE SET k = 3 RETURNING mail',
		q{'b'}, 'B' ],
	[ DN => 'INSERT INTO odd VALUES ($1, NULL, true) ON CONFLICT (k) WHERE live DO UPDATE SET k = 3 RETURNING mail',
		1, 'A' ],
	[ DN => 'INSERT INTO nulls VALUES ($1, 0) ON CONFLICT (k) DO UPDATE SET n = nulls.n + 1 RETURNING n', 'NULL', 2 ]);

# Through each index, so that a missing or a wrong entry shows.
my $contents = join ';', 'SET LOCAL enable_bitmapscan = on', 'SELECT k, md5(t::text) FROM t ORDER BY k',
  'SELECT k FROM t WHERE code > \'\' ORDER BY code', 'SELECT * FROM pair ORDER BY a, b',
  'SELECT b FROM pair WHERE tags @> \'{8}\'', 'SELECT b FROM pair WHERE n + 1 > 0 AND n > 0 ORDER BY n + 1',
  'SELECT * FROM odd ORDER BY lower(mail)', 'TABLE nulls', 'TABLE bare';

# A custom plan, then a generic plan three times.  An error takes its program with it.
for my $form (@forms)
{
	my ($first, $sql, $arguments, $outcome) = @$form;
	my $fails = $outcome =~ /^\d\d\w{3}$/;
	my $again = $first =~ /N/ ? 'N' : $outcome eq '42P10' ? 'D' : '-';
	my @routes = ($first, $first, $again, $fails ? $again : $again =~ tr/N/K/r);

	step('-', "PREPARE form AS $sql", 'PREPARE');
	for my $run (0 .. 3)
	{
		on_each_side('BEGIN; SET LOCAL plan_cache_mode = force_' . ($run ? 'generic' : 'custom') . '_plan');
		step($routes[$run], "EXECUTE form($arguments) -- $sql", $outcome);
		step('-', $contents, '*') if !$fails && $sql !~ /^SELECT/;
		on_each_side('ROLLBACK');
	}

	# The plan is the one that the planner would have made.
	my @plans = map {
		(run_on($_, "SET LOCAL plan_cache_mode = force_generic_plan; EXPLAIN (COSTS OFF) EXECUTE form($arguments)"))[1]
	} qw(on off);
	is($plans[0], $plans[1], "the plan of $sql");
	on_each_side('DEALLOCATE form');
}

steps(<<'END');
	SET plan_cache_mode = force_generic_plan
	PREPARE get AS SELECT n FROM t WHERE k = $1
	PREPARE bump AS UPDATE t SET n = n + $2 WHERE k = $1 RETURNING n
	PREPARE put AS INSERT INTO t (k, n) VALUES ($1, $2) ON CONFLICT (k) DO UPDATE SET n = excluded.n RETURNING n
END

note 'parameters, defaults and functions are evaluated in each run';
steps(<<'END');
	DN: EXECUTE get(1) => 10
	N: EXECUTE get(2) => 20
	K: EXECUTE get(NULL) => SELECT 0
	K: EXECUTE get(3) => 30
	CREATE TABLE log (id serial PRIMARY KEY, other int GENERATED ALWAYS AS IDENTITY, at timestamptz DEFAULT now())
	PREPARE add AS INSERT INTO log DEFAULT VALUES RETURNING id, other, at = now()
	DN: EXECUTE add => 1|1|t
	N: EXECUTE add => 2|2|t
	K: EXECUTE add => 3|3|t
END

note 'settings';
steps(<<"END");
	-: SET LOCAL enable_indexscan = off; SET LOCAL enable_seqscan = on; SELECT n FROM t WHERE k = 1 => 10
	-: SET LOCAL @{[ $node->force_parallel ]} = on; SELECT n FROM t WHERE k = 1 => 10
	-: SET LOCAL acikv.short_path = off; EXECUTE get(1) => 10
	D: SET LOCAL acikv.concurrency = ss2pl; SELECT n FROM t WHERE k = 1 => 10
	D: SET TRANSACTION READ ONLY; UPDATE t SET n = 1 WHERE k = 1 => 25006
	D: SET TRANSACTION READ ONLY; SELECT FROM t WHERE k = 1 FOR SHARE => 25006
	D: EXPLAIN (COSTS OFF) DELETE FROM t WHERE k = 1
	D: EXPLAIN (ANALYZE, BUFFERS OFF, COSTS OFF, TIMING OFF, SUMMARY OFF) UPDATE t SET n = n WHERE k = 1 AND n > 0
END

note 'privileges are checked in each run';
steps(<<'END');
	GRANT SELECT (k, n), UPDATE (n) ON t TO staff; GRANT staff TO alice; SET ROLE alice
	DN: EXECUTE bump(1, 0) => 10
	N: EXECUTE bump(1, 0) => 10
	K: EXECUTE bump(1, 0) => 10
	D: SELECT v FROM t WHERE k = 1 => 42501
	D: UPDATE t SET v = '' WHERE k = 1 => 42501
	D: DELETE FROM t WHERE k = 1 => 42501
	D: EXECUTE put(1, 0) => 42501
	RESET ROLE; REVOKE UPDATE (n) ON t FROM staff; SET ROLE alice
	EXECUTE bump(1, 0) => 42501
	RESET ROLE; GRANT UPDATE (n) ON t TO staff; REVOKE EXECUTE ON FUNCTION int4pl FROM PUBLIC
	DN: EXECUTE bump(1, 0) => 10
	N: EXECUTE bump(1, 0) => 10
	K: EXECUTE bump(1, 0) => 10
	N: SET LOCAL ROLE alice; EXECUTE bump(1, 0) => 42501
	GRANT EXECUTE ON FUNCTION int4pl TO staff; SET ROLE alice
	EXECUTE bump(1, 0); EXECUTE bump(1, 0)
	K: EXECUTE bump(1, 0) => 10
	RESET ROLE; REVOKE EXECUTE ON FUNCTION int4pl FROM staff; SET ROLE alice
	N: EXECUTE bump(1, 0) => 42501
	RESET ROLE; GRANT ALL ON t TO alice; GRANT EXECUTE ON FUNCTION int4pl TO staff; SET ROLE alice
	EXECUTE bump(1, 0); EXECUTE bump(1, 0); EXECUTE bump(1, 0)
	RESET ROLE; REVOKE staff FROM alice; SET ROLE alice
	N: EXECUTE bump(1, 0) => 42501
	RESET ROLE; GRANT EXECUTE ON FUNCTION int4pl TO PUBLIC; REVOKE EXECUTE ON FUNCTION int84eq FROM PUBLIC
	DN: SET LOCAL ROLE alice; SELECT n FROM t WHERE k = 1 => 42501
	GRANT EXECUTE ON FUNCTION int84eq TO PUBLIC
END

note 'row security';
steps(<<'END');
	ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY small ON t USING (n < 25); SET ROLE alice
	N: EXECUTE get(2) => 20
	N: EXECUTE get(3) => SELECT 0
	-: EXECUTE bump(3, 1) => UPDATE 0
	-: EXECUTE bump(2, 10) => 42501
	-: EXECUTE put(3, 1) => 42501
	RESET ROLE
	EXECUTE get(3) => 30
	ALTER TABLE t DISABLE ROW LEVEL SECURITY
END

my $warm = 'EXECUTE put(9, 90); EXECUTE put(9, 90); EXECUTE bump(9, 0); EXECUTE bump(9, 0)';

note 'a kept program does not outlive a change of definitions';
steps(<<"END");
	$warm; CREATE UNIQUE INDEX one_each ON t (n)
	EXECUTE bump(9, -10) => 23505
	EXECUTE put(11, 10) => 23505
	$warm; DROP INDEX one_each; ALTER TABLE t ADD CONSTRAINT even CHECK (n % 2 = 0)
	EXECUTE bump(9, 1) => 23514
	$warm; ALTER TABLE t DROP CONSTRAINT even, ADD extra int DEFAULT 3
	DN: EXECUTE bump(9, 1) => 91
	SELECT extra FROM t WHERE k = 9 => 3
	BEGIN; SAVEPOINT s; ALTER TABLE t DROP extra; $warm; ROLLBACK TO s
	DN: EXECUTE bump(9, 1) => 92
	SELECT extra FROM t WHERE k = 9 => 3
	$warm; TRUNCATE t
	DN: EXECUTE bump(9, 1) => UPDATE 0
	ROLLBACK
	CREATE FUNCTION say() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE NOTICE ''said %'', new.n; RETURN new; END'
	$warm; CREATE TRIGGER say AFTER INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION say()
	D: EXECUTE bump(9, 1) => 91
	D: EXECUTE put(9, 90) => 90
	DN: EXECUTE get(9) => 90
	DROP TRIGGER say ON t; $warm; CREATE TABLE heir () INHERITS (t); INSERT INTO heir (k, n) VALUES (9, 1)
	-: EXECUTE get(9) => 90 1
	DROP TABLE heir; ANALYZE t
	$warm; ALTER TABLE t REPLICA IDENTITY NOTHING; CREATE PUBLICATION "SIDE" FOR TABLE t; EXECUTE bump(9, 0) => 55000
	CREATE DOMAIN small AS int; CREATE TABLE typed (k int PRIMARY KEY, n small); INSERT INTO typed VALUES (1, 1)
	PREPARE retype (int) AS UPDATE typed SET n = \$1 WHERE k = 1; EXECUTE retype(1); EXECUTE retype(1)
	ALTER DOMAIN small ADD CHECK (VALUE < 5)
	EXECUTE retype(5) => 23514
END

note 'before 18, an SQL function keeps its plans whatever happens to the table';
steps(<<'END');
	CREATE TABLE shifting (k int PRIMARY KEY, n int)
	CREATE FUNCTION shift(int) RETURNS int LANGUAGE sql AS 'INSERT INTO shifting VALUES ($1, $1) RETURNING n'
	CREATE FUNCTION midway(i int, ddl text) RETURNS int LANGUAGE plpgsql AS 'BEGIN IF i = 4 THEN EXECUTE ddl; END IF; RETURN i; END'
END
steps($node->pg_version >= 18 ? <<'FROM_18' : <<'END');
	DNNKDN: SELECT shift(midway(i, 'ALTER TABLE shifting ADD x int')) FROM generate_series(1, 4) i => 1 2 3 4
	TRUNCATE shifting
	DNNKD: SELECT shift(midway(i, 'CREATE TRIGGER say AFTER INSERT ON shifting FOR EACH ROW EXECUTE FUNCTION say()')) FROM generate_series(1, 4) i => 1 2 3 4
FROM_18
	DNNK: SELECT shift(midway(i, 'ALTER TABLE shifting ADD x int')) FROM generate_series(1, 4) i => 42804
	DNNK: SELECT shift(midway(i, 'CREATE TRIGGER say AFTER INSERT ON shifting FOR EACH ROW EXECUTE FUNCTION say()')) FROM generate_series(1, 4) i => 1 2 3 4
END

note 'functions that run statements, even the one that called them';
steps(<<'END');
	CREATE FUNCTION chain(i int) RETURNS int LANGUAGE plpgsql AS 'DECLARE r int; BEGIN SELECT n + chain(i - 1) INTO r FROM t WHERE k = i; RETURN coalesce(r, 0); END'
	DNNNN: SELECT chain(3) => 60
	NNNN: SELECT chain(3) => 60
	CREATE FUNCTION nest(i int) RETURNS text LANGUAGE plpgsql AS 'DECLARE r text; BEGIN SELECT n || ts_rewrite(''a'', format(''SELECT %L::tsquery, nest(%s)::tsquery'', ''a'', i - 1))::text INTO r FROM t WHERE k = i; RETURN regexp_replace(r, ''\D'', '''', ''g''); END'
	DNNNN: SELECT nest(3) => 302010
	KNNN: SELECT nest(3) => 302010
	CREATE FUNCTION meddle(i int) RETURNS int LANGUAGE sql AS 'UPDATE t SET v = ''meddled'' WHERE k = i RETURNING 1'
	DN+: UPDATE t SET n = meddle(1) WHERE k = 1 => 27000
	DN+: DELETE FROM t WHERE k = 1 AND n > meddle(1) => 27000
	DN+: INSERT INTO t (k) VALUES (1) ON CONFLICT (k) DO UPDATE SET n = meddle(1) => 27000
	DN+: INSERT INTO t (k) VALUES (meddle(1)) ON CONFLICT (k) DO UPDATE SET n = 0 => 21000
	DN+: SELECT meddle(1) FROM t WHERE k = 1 FOR UPDATE => SELECT 0
END

note 'errors in subtransactions, and commits in a procedure';
steps(<<'END');
	CREATE TABLE tally (k int PRIMARY KEY, n int CHECK (n <> 3))
	CREATE PROCEDURE count_to(last int) LANGUAGE plpgsql AS 'BEGIN FOR i IN 1 .. last LOOP BEGIN INSERT INTO tally VALUES (1, 0) ON CONFLICT (k) DO UPDATE SET n = i; EXCEPTION WHEN check_violation THEN RAISE NOTICE ''said %'', i; END; COMMIT; END LOOP; END'
	DNNKNK: CALL count_to(5) => CALL
	TABLE tally => 1|5
END

note 'cursors';
steps(<<'END');
	BEGIN
	D: DECLARE plain NO SCROLL CURSOR FOR SELECT n FROM t WHERE k = 2; FETCH plain => 20
	UPDATE t SET n = 21 WHERE CURRENT OF plain RETURNING k => 2
	D: DECLARE locking CURSOR FOR SELECT n FROM t WHERE k = 3 FOR UPDATE; FETCH locking => 30
	DELETE FROM t WHERE CURRENT OF locking RETURNING k => 3
	-: DECLARE scrolling SCROLL CURSOR FOR SELECT n FROM t WHERE k = 4; FETCH ALL scrolling; FETCH PRIOR scrolling => 40 40
	ROLLBACK
	D: DECLARE held CURSOR WITH HOLD FOR SELECT n FROM t WHERE k = 5
	FETCH ALL held => 50
	DN: CREATE TABLE copied AS SELECT k, n FROM t WHERE k = 6 => SELECT 1
	TABLE copied => 6|60
END

note 'statistics';
steps(<<'END');
	BEGIN; CREATE TABLE counted (k int PRIMARY KEY, n int)
	DNDN: INSERT INTO counted VALUES (1, 1); INSERT INTO counted VALUES (2, 2) ON CONFLICT DO NOTHING
	DNDN: SELECT FROM counted WHERE k = 1; INSERT INTO counted VALUES (2, 2) ON CONFLICT (k) DO UPDATE SET n = 0
	DNDN: UPDATE counted SET n = 0 WHERE k = 1; DELETE FROM counted WHERE k = 2
	SELECT idx_scan, idx_tup_fetch, n_tup_ins, n_tup_upd, n_tup_del FROM pg_stat_xact_user_tables WHERE relid = 'counted'::regclass => 5|4|2|2|1
	ROLLBACK
END

my $programs = q{SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'acikv program'};
my $fresh    = Connection->new($node);

$fresh->query('PREPARE get AS SELECT FROM "on".t WHERE k = 1' . '; EXECUTE get' x 5);
is($fresh->query($programs),                   1, 'a plan keeps one program');
is($fresh->query("DEALLOCATE get; $programs"), 0, 'which goes with the plan');
$node->store_sound_ok('the store is sound');
is(join("\n", PostgreSQL::Test::Utils::slurp_file($node->logfile) =~ /WARNING:.*leak.*/g), '', 'nothing leaks');

done_testing();
