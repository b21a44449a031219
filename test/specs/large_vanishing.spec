# A constraint's check and an index build use rows that their snapshot does not keep.  Here each is
# held up in an index expression while the row's large value goes.

setup
{
  CREATE FUNCTION body(seed int) RETURNS text IMMUTABLE LANGUAGE sql
  AS $$ SELECT string_agg(md5(seed || '.' || i), '') FROM generate_series(1, 300) i $$;
  CREATE FUNCTION digest(k int, v text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$
  BEGIN
    IF k = 0 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
    RETURN md5(v);
  END $$;
  CREATE TABLE doc (k int, v text) USING acikv;
  CREATE UNIQUE INDEX ON doc (digest(k, v));
}
teardown { DROP TABLE doc; DROP FUNCTION body, digest; }

session gate
step insert    { BEGIN; SELECT pg_advisory_xact_lock(1); INSERT INTO doc VALUES (0, body(1)); }
step close     { BEGIN; SELECT pg_advisory_xact_lock(1); }
step open      { ROLLBACK; }

session old
step begin     { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step end       { COMMIT; }
step persist   { CHECKPOINT; }

session user
step rival     { INSERT INTO doc VALUES (1, body(1)) ON CONFLICT DO NOTHING; }
step fill      { INSERT INTO doc SELECT i, body(i) FROM generate_series(0, 40) i; }
step delete    { DELETE FROM doc WHERE k < 40; }
step build     { CREATE INDEX ON doc (digest(k, v)); }
step show      { SELECT k, length(v) FROM doc; }

permutation insert rival open show
permutation fill begin delete close build end persist persist open show
