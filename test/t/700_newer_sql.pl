# What PostgreSQL 16 to 18 have changed in SQL does on acikv what it does on heap.
use strict;
use warnings;

use AcikvNode;
use Sides;
use Test::More;

my $node = AcikvNode->launch('newer_sql', conf => "max_worker_processes = 4\nshared_buffers = 32MB");

sub from_version
{
	my ($version, $name, $tests) = @_;
	subtest $name => sub {
		plan skip_all => "it needs PostgreSQL $version" if $node->pg_version < $version;
		$tests->();
	};
}

connect_sides($node);
steps(<<'END');
	CREATE FUNCTION large(seed int) RETURNS text IMMUTABLE RETURN (SELECT string_agg(md5(seed || '.' || g), '') FROM generate_series(1, 400) g)
	CREATE FUNCTION say() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE NOTICE ''said % %'', old.n, new.n; RETURN NULL; END'
END

# From 16 on, heap counts such a column as one that no index has.
from_version(15, 'an update of a column that only BRIN has', sub { steps(<<'END') });
	CREATE TABLE ranged (k int PRIMARY KEY, n int); INSERT INTO ranged SELECT g, g FROM generate_series(1, 1000) g
	CREATE INDEX ON ranged USING brin (n) WITH (pages_per_range = 1)
	DN: UPDATE ranged SET n = -1 WHERE k = 500 => UPDATE 1
	UPDATE ranged SET n = -2 WHERE k BETWEEN 900 AND 901
	SET LOCAL enable_bitmapscan = on; SELECT k FROM ranged WHERE n < 0 ORDER BY k + 0 => 500 900 901
END

# From 16 on, a partition's entry in the range table does not say which columns are read.
from_version(15, 'system columns of a partition', sub { steps(<<'END') });
	CREATE TABLE parent (k int PRIMARY KEY) PARTITION BY LIST (k); CREATE TABLE child PARTITION OF parent DEFAULT
	INSERT INTO parent VALUES (1)
	N: SELECT k FROM parent WHERE k = 1 => 1
	-: SELECT tableoid::regclass FROM parent WHERE k = 1 => child
END

from_version(16, 'a function that caches a parameter', sub { steps(<<'END') });
	CREATE TABLE texts (k int PRIMARY KEY, v text); INSERT INTO texts VALUES (1, 'abc')
	SET plan_cache_mode = force_generic_plan; PREPARE valid (text) AS SELECT pg_input_is_valid(v, $1) FROM texts WHERE k = 1
	EXECUTE valid('text'); EXECUTE valid('text'); EXECUTE valid('text') => t t t
	EXECUTE valid('int') => f
	RESET plan_cache_mode
END

my $methods = q{SELECT string_agg(relname || ' ' || amname, ', ' ORDER BY relname)
	FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relkind IN ('r', 'p') AND relname LIKE};

from_version(
	17,
	'the access method of a partitioned table',
	sub {
		is( $node->messages(
				q{CREATE TABLE days (day int PRIMARY KEY) PARTITION BY LIST (day) USING acikv;
				CREATE TABLE days_1 PARTITION OF days FOR VALUES IN (1);
				ALTER TABLE days SET ACCESS METHOD heap;
				CREATE TABLE days_2 PARTITION OF days FOR VALUES IN (2);
				ALTER TABLE days SET ACCESS METHOD acikv;
				CREATE TABLE days_3 PARTITION OF days FOR VALUES IN (3);
				INSERT INTO days VALUES (1), (2), (3);
				VACUUM ANALYZE days}),
			'',
			'a method that the parent names gets no warning');
		$node->sql_is("$methods 'days%'", 'days acikv, days_1 acikv, days_2 heap, days_3 acikv', 'new partitions get it');
		$node->sql_is('SELECT sum(day) FROM days; TRUNCATE days; DROP TABLE days', 6, '... and the table works');
	});

from_version(
	17,
	'SET ACCESS METHOD DEFAULT',
	sub {
		my $convert = "ALTER TABLE wide SET ACCESS METHOD DEFAULT; $methods 'wide'; SELECT v = \"on\".large(1) FROM wide";

		$node->sql('CREATE TABLE wide USING acikv AS SELECT "on".large(1) v');
		$node->sql_is($convert, "wide heap\nt", 'takes large values to heap');
		$node->sql_is("SET default_table_access_method = acikv; $convert", "wide acikv\nt", "... and $_")
		  for 'back', 'leaves an acikv table as it is';
	});

from_version(17, 'MERGE', sub { steps(<<'END') });
	CREATE TABLE stock (k int PRIMARY KEY, n int); INSERT INTO stock SELECT g, g FROM generate_series(1, 4) g
	CREATE VIEW few AS SELECT * FROM stock WHERE k < 9
	WITH m AS (MERGE INTO stock s USING (VALUES (1, 10), (2, 0), (5, 50)) v (k, n) ON s.k = v.k WHEN MATCHED AND v.n = 0 THEN DELETE WHEN MATCHED THEN UPDATE SET n = s.n + v.n WHEN NOT MATCHED BY TARGET THEN INSERT VALUES (v.k, v.n) WHEN NOT MATCHED BY SOURCE AND s.k = 3 THEN UPDATE SET k = 6 WHEN NOT MATCHED BY SOURCE THEN DELETE RETURNING merge_action(), s.*) SELECT * FROM m ORDER BY k => UPDATE|1|11 DELETE|2|2 DELETE|4|4 INSERT|5|50 UPDATE|6|3
	CREATE TRIGGER say AFTER UPDATE OR DELETE ON stock FOR EACH ROW EXECUTE FUNCTION say()
	MERGE INTO few USING (VALUES (1)) v (k) ON few.k = v.k WHEN MATCHED THEN UPDATE SET n = 0 RETURNING few.* => 1|0
	MERGE INTO stock s USING (VALUES (1)) v (k) ON s.k = v.k WHEN MATCHED THEN UPDATE SET n = 7 RETURNING set_config('my.tid', s.ctid::text, true) > ''; SELECT n FROM stock WHERE ctid = current_setting('my.tid')::tid => t 7
	SELECT * FROM stock ORDER BY k => 1|7 5|50 6|3
END

from_version(18, 'RETURNING OLD and NEW', sub { steps(<<'END') });
	CREATE TABLE t (k int PRIMARY KEY, n int, v text)
	DN: INSERT INTO t VALUES (1, 10) RETURNING old IS NULL, old.n, old.xmin, new.n, n => t|||10|10
	DN: UPDATE t SET n = n + 1 WHERE k = 1 RETURNING old.n, new.n, old, new => 10|11|(1,10,)|(1,11,)
	DN: UPDATE t SET k = 2 WHERE k = 1 RETURNING WITH (OLD AS was, NEW AS now) was.k, now.k => 1|2
	CREATE FUNCTION output_of(query text) RETURNS text LANGUAGE plpgsql AS 'DECLARE plan json; BEGIN EXECUTE ''EXPLAIN (VERBOSE, FORMAT JSON) '' || query INTO plan; RETURN plan #>> ''{0,Plan,Output}''; END'
	D: SELECT output_of('DELETE FROM t WHERE k = 1 RETURNING WITH (OLD AS was) was.k, new.k') => ["was.k", "new.k"]
	DN: DELETE FROM t WHERE k = 2 RETURNING old.n, new.n, new.xmin, n => 11|||11
	SET plan_cache_mode = force_generic_plan
	PREPARE put AS INSERT INTO t VALUES ($1, 1) ON CONFLICT (k) DO UPDATE SET n = t.n + 1 RETURNING old.n, new.n
	DN: EXECUTE put(1) => |1
	N: EXECUTE put(1) => 1|2
	K: EXECUTE put(2) => |1
	KK: EXECUTE put(1); EXECUTE put(1) => 2|3 3|4
	-: WITH u AS (UPDATE t SET n = -n RETURNING old.n was, new.n) SELECT * FROM u ORDER BY 1 => 1|-1 4|-4
	MERGE INTO t USING (VALUES (1), (3)) v (k) ON t.k = v.k WHEN MATCHED THEN UPDATE SET n = 5 WHEN NOT MATCHED THEN INSERT VALUES (3, 3) RETURNING old.n, new.n => -4|5 |3

	UPDATE t SET v = large(0)
	DNDN: UPDATE t SET v = large(1) WHERE k = 1 RETURNING old.v = large(0); UPDATE t SET v = large(2) WHERE k = 1 RETURNING old.v = large(1), new.v = large(2) => t t|t
	DN: INSERT INTO t VALUES (1) ON CONFLICT (k) DO UPDATE SET v = NULL RETURNING old.v = large(2) => t
	DN: DELETE FROM t WHERE k = 2 RETURNING old.v = large(0) => t

	CREATE TRIGGER say AFTER INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION say()
	CREATE FUNCTION note(place tid) RETURNS int RETURN sign(length(set_config('my.tid', place::text, false)))
	CREATE FUNCTION noted() RETURNS tid RETURN current_setting('my.tid')::tid
	INSERT INTO t VALUES (4, 4) RETURNING old.ctid IS NULL, old IS NULL, note(new.ctid) => t|t|1
	UPDATE t SET n = 5 WHERE k = 4 RETURNING old.ctid = noted(), note(new.ctid); UPDATE t SET n = 6 WHERE k = 4 RETURNING old.ctid = noted(), note(new.ctid); INSERT INTO t VALUES (4) ON CONFLICT (k) DO UPDATE SET n = 7 RETURNING old.ctid = noted(), note(new.ctid); DELETE FROM t WHERE k = 4 RETURNING old.ctid = noted(), new.ctid IS NULL => t|1 t|1 t|1 t|t

	CREATE TABLE split (k int, n int) PARTITION BY LIST (k)
	CREATE TABLE split_1 PARTITION OF split FOR VALUES IN (1); CREATE TABLE split_2 PARTITION OF split DEFAULT USING heap
	CREATE TRIGGER say AFTER UPDATE OR DELETE ON split FOR EACH ROW EXECUTE FUNCTION say()
	INSERT INTO split VALUES (1, 1)
	UPDATE split SET n = 2 RETURNING note(ctid); UPDATE split SET k = 2 RETURNING old.ctid = noted(), old.tableoid::regclass, new.tableoid::regclass, old.n => 1 t|split_1|split_2|2
	UPDATE split SET k = 1, n = 3 RETURNING old, new => (2,2)|(1,3)
END

from_version(18, 'virtual generated columns', sub { steps(<<'END') });
	CREATE TABLE g (k int PRIMARY KEY, n int, twice int NOT NULL GENERATED ALWAYS AS (n * 2) CHECK (twice < 100), thrice int GENERATED ALWAYS AS (n * 3) STORED)
	N: INSERT INTO g VALUES (1, 1) RETURNING * => 1|1|2|3
	N: INSERT INTO g VALUES (2, NULL) => 23502
	N: SELECT twice, g FROM g WHERE k = 1 AND twice = 2 => 2|(1,1,2,3)
	N: UPDATE g SET n = twice WHERE k = 1 RETURNING old.twice, twice, thrice => 2|4|6
	N: UPDATE g SET n = 50 WHERE k = 1 => 23514
	N: INSERT INTO g VALUES (1, 5) ON CONFLICT (k) DO UPDATE SET n = g.twice + excluded.twice RETURNING * => 1|14|28|42
	PREPARE set AS UPDATE g SET n = $1 WHERE k = 1 RETURNING twice; EXECUTE set(1); EXECUTE set(2)
	K: EXECUTE set(3) => 6
	K: EXECUTE set(NULL) => 23502
	ALTER TABLE g ADD half int GENERATED ALWAYS AS (n / 2), ALTER thrice SET EXPRESSION AS (n * 30)
	VACUUM (FULL, ANALYZE) g
	N: DELETE FROM g WHERE k = 1 RETURNING * => 1|3|6|90|1
END

from_version(18, 'constraints that are not enforced or not valid', sub { steps(<<'END') });
	CREATE TABLE lax (k int PRIMARY KEY, n int CHECK (n > 0) NOT ENFORCED, m int)
	DN: INSERT INTO lax VALUES (1, -1) => INSERT 0 1
	ALTER TABLE lax ADD CONSTRAINT has_m NOT NULL m NOT VALID
	DN: SELECT n FROM lax WHERE k = 1 AND m IS NULL => -1
	DN: UPDATE lax SET n = 2 WHERE k = 1 => 23502
	ALTER TABLE lax VALIDATE CONSTRAINT has_m => 23502
END

$node->sql('CREATE EXTENSION btree_gist');
from_version(18, 'WITHOUT OVERLAPS', sub { steps(<<'END') });
	CREATE TABLE lease (k int, during int4range, n int, PRIMARY KEY (k, during WITHOUT OVERLAPS))
	CREATE TABLE visit (k int, during int4range, FOREIGN KEY (k, PERIOD during) REFERENCES lease)
	INSERT INTO lease VALUES (1, '[1,5)', 0), (1, '[5,9)', 0); INSERT INTO visit VALUES (1, '[4,6)')
	INSERT INTO lease VALUES (1, '[8,12)') => 23P01
	INSERT INTO lease VALUES (1, 'empty') => 23514
	INSERT INTO visit VALUES (1, '[8,12)') => 23503
	UPDATE lease SET n = n + 1; UPDATE lease SET n = n + 1, during = '[0,5)' WHERE during @> 1
	UPDATE lease SET during = '[0,6)' WHERE during @> 1 => 23P01
	DELETE FROM lease WHERE during @> 1 => 23503
	DROP TABLE visit
	DN: INSERT INTO lease VALUES (1, '[8,12)') ON CONFLICT DO NOTHING => INSERT 0 0
	DN: INSERT INTO lease VALUES (1, '[9,12)', 0) ON CONFLICT ON CONSTRAINT lease_pkey DO NOTHING => INSERT 0 1
	SELECT during, n FROM lease ORDER BY during => [0,5)|2 [5,9)|1 [9,12)|0
END

for ([ 17, 'brin (n) WITH (pages_per_range = 3)', 'n BETWEEN 7000 AND 9000' ], [ 18, 'gin (tags)', "tags @> '{7}'" ])
{
	my ($version, $index, $condition) = @$_;

	from_version(
		$version,
		"a parallel build of $index",
		sub {
			$node->sql(
				q{CREATE TABLE big USING acikv AS SELECT g n, ARRAY[g % 100] tags FROM generate_series(1, 60000) g;
				DELETE FROM big WHERE n BETWEEN 8000 AND 20000; ALTER TABLE big SET (parallel_workers = 2)});
			$node->messages_like("SET client_min_messages = debug1; CREATE INDEX ON big USING $index",
				qr/with request for \d parallel worker/, 'it asks for workers');
			$node->indexes_agree_ok('big', [$condition], 'the index finds the rows');
			$node->sql('DROP TABLE big');
		});
}

$node->store_sound_ok('the store is sound');

done_testing();
