# A waiter goes on as soon as the lock in its way is rolled back, however deeply that was nested.

setup
{
  CREATE TABLE nested (k int PRIMARY KEY, n int) USING acikv;
  INSERT INTO nested VALUES (1, 0);
}
teardown { DROP TABLE nested; }

session a
setup           { BEGIN; SAVEPOINT outermost; SAVEPOINT middle; SAVEPOINT innermost; }
step a_update   { UPDATE nested SET n = 1; }
step a_release  { RELEASE middle; }
step a_rollback { ROLLBACK TO outermost; }
step a_commit   { COMMIT; }

session b
step b_update   { UPDATE nested SET n = n + 10 RETURNING n; }

permutation a_update b_update a_release a_rollback a_commit
permutation a_update a_release b_update a_rollback a_commit
permutation a_update b_update a_release a_commit
