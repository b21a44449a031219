# A rollback can free a statement while the utility hook still runs it.  Here glibc unmaps what is
# freed, so that a later look at the statement crashes.
use strict;
use warnings;

use AcikvNode;
use Connection;
use Test::More;

local $ENV{GLIBC_TUNABLES} = 'glibc.malloc.mmap_threshold=0:glibc.malloc.top_pad=0:glibc.malloc.tcache_count=0';

my $node = AcikvNode->launch('main');

# A CALL that came with parameters goes at the procedure's ROLLBACK.  PostgreSQL keeps a hundred
# deleted memory contexts for reuse, and frees them when more come.  The first round makes the
# procedure's own plans, which would otherwise reuse that of the CALL.
$node->sql(
	q{
	CREATE TABLE t (k int) USING acikv;
	CREATE PROCEDURE p(n int) LANGUAGE plpgsql AS $$
	BEGIN
		FOR round IN 1..2 LOOP
			INSERT INTO t VALUES (n * round);
			FOR i IN 1..300 LOOP
				EXECUTE format('PREPARE s%s AS SELECT', i);
			END LOOP;
			IF round = 1 THEN COMMIT; ELSE ROLLBACK; END IF;
			DEALLOCATE ALL;
		END LOOP;
	END $$});
$node->pgbench('-n -t 1 -M extended -D n=7', 0, [qr{processed: 1/1}], [qr/^$/], 'the call ends',
	{ script => 'CALL p(:n)' });
$node->sql_is('TABLE t', 7, 'and keeps only what it committed');

# A session that is terminated does not unwind, and commits once more to drop its temporary tables.
my $session = Connection->new($node);
my $rows    = join ',', map { "($_)" } 1 .. 3000;
$session->query('CREATE TEMP TABLE first (k int)');
$session->start("DO \$\$ BEGIN EXECUTE 'CREATE TEMP TABLE second AS SELECT pg_sleep(999)::text FROM (VALUES $rows) v'; END \$\$");
$node->wait_until("SELECT wait_event = 'PgSleep' FROM pg_stat_activity WHERE pid = " . $session->pid);
$node->sql_is("SELECT pg_terminate_backend(@{[ $session->pid ]}, 60000); SELECT count(*) FROM pg_class WHERE relname = 'first'",
	"t\n0", 'a session that is terminated in DDL ends cleanly');

done_testing();
