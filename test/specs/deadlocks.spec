# Waits for rows are PostgreSQL's own, so it finds cycles, also through heap rows and unique keys.
# Only b looks for them.

setup
{
  CREATE TABLE fork (k int PRIMARY KEY, n int) USING acikv;
  CREATE TABLE plate (n int) USING heap;
  INSERT INTO fork VALUES (1, 0), (2, 0);
  INSERT INTO plate VALUES (0);
}
teardown { DROP TABLE fork, plate; }

session a
setup         { BEGIN; SET LOCAL deadlock_timeout = '1h'; }
step a_one    { UPDATE fork SET n = n + 1 WHERE k = 1; }
step a_two    { UPDATE fork SET n = n + 1 WHERE k = 2; }
step a_share  { SELECT FROM fork WHERE k = 1 FOR SHARE; }
step a_plate  { UPDATE plate SET n = 1; }
step a_insert { INSERT INTO fork VALUES (3, 1); }
step a_end    { SELECT * FROM fork ORDER BY k; COMMIT; }

session b
setup         { BEGIN; SET LOCAL deadlock_timeout = '10ms'; }
step b_one    { UPDATE fork SET n = n + 10 WHERE k = 1; }
step b_two    { UPDATE fork SET n = n + 10 WHERE k = 2; }
step b_share  { SELECT FROM fork WHERE k = 1 FOR SHARE; }
step b_plate  { UPDATE plate SET n = 2; }
step b_insert { INSERT INTO fork VALUES (3, 10); }
teardown      { ROLLBACK; }

permutation a_one b_two a_two(b_one) b_one(*) a_end
permutation a_share b_share a_one(b_one) b_one(*) a_end
permutation a_one b_plate a_plate(b_one) b_one(*) a_end
permutation a_one b_insert a_insert(b_one) b_one(*) a_end
