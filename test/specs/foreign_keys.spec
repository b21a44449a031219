# A reference and a change to what it refers to, at the same time.

setup
{
  CREATE TABLE owner (id int PRIMARY KEY, city int, n int) USING acikv;
  CREATE INDEX ON owner (city);
  CREATE TABLE pet (owner int REFERENCES owner ON DELETE CASCADE, name text) USING acikv;
  CREATE TABLE car (owner int REFERENCES owner) USING heap;
  INSERT INTO owner VALUES (1, 0, 0);
  INSERT INTO pet VALUES (1, 'old');
}
teardown { DROP TABLE owner, pet, car; }

session a
setup           { BEGIN; }
step a_pet      { INSERT INTO pet VALUES (1, 'new'); }
step a_rename   { UPDATE pet SET name = 'renamed'; }
step a_car      { INSERT INTO car VALUES (1); }
step a_commit   { COMMIT; }

session b
step b_begin    { BEGIN; }
step b_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM pet; }
step b_touch    { UPDATE owner SET n = n + 1; UPDATE owner SET city = city + 1; }
step b_delete   { DELETE FROM owner; }
step b_commit   { COMMIT; }
step b_pets     { SELECT * FROM pet; }

permutation a_pet b_touch b_delete a_commit b_pets
permutation a_car b_touch b_delete a_commit
permutation b_begin b_touch a_car b_delete a_commit b_commit
permutation b_begin b_delete a_pet b_commit a_commit
permutation a_rename b_delete a_commit b_pets

# The cascade must not miss, or silently delete, a row that its snapshot cannot see.
permutation b_snapshot a_pet a_commit b_delete b_commit
permutation b_snapshot a_rename a_commit b_delete b_commit
