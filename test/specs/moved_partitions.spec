# A waiter cannot follow a row into another partition, and says so.

setup
{
  CREATE TABLE parcel (k int, n int) PARTITION BY LIST (k);
  CREATE TABLE parcel_one PARTITION OF parcel FOR VALUES IN (1) USING acikv;
  CREATE TABLE parcel_two PARTITION OF parcel FOR VALUES IN (2) USING acikv;
  INSERT INTO parcel VALUES (1, 0);
}
teardown { DROP TABLE parcel; }

session a
setup           { BEGIN; }
step a_add      { UPDATE parcel SET n = n + 1; }
step a_move     { UPDATE parcel SET k = 2; }
step a_commit   { COMMIT; }
step a_rollback { ROLLBACK; }

session b
step b_add      { UPDATE parcel SET n = n + 10 RETURNING *; }
step b_move     { UPDATE parcel SET k = 2 RETURNING *; }
step b_lock     { SELECT * FROM parcel FOR KEY SHARE; }
step b_delete   { DELETE FROM parcel; }

permutation a_move b_add a_commit
permutation a_add a_move b_delete a_commit
permutation a_move b_lock a_commit
permutation a_move b_add a_rollback
permutation a_add b_move a_commit
