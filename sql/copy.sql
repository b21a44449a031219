-- COPY in both directions.
CREATE TABLE cargo (k int PRIMARY KEY, v text DEFAULT 'unset') USING acikv;
COPY cargo FROM stdin;
1	tab\there
2	\N
3	
\.
COPY cargo (k) FROM stdin WHERE k > 4;
4
5
\.
COPY cargo FROM stdin (FORMAT csv);
6,lost with the next row
1,duplicate
\.
COPY cargo TO stdout;
COPY (DELETE FROM cargo WHERE k < 3 RETURNING *) TO stdout (FORMAT csv, HEADER);

-- Rows of one batch each reach their own triggers and index entries.
CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql
AS $$ BEGIN RAISE NOTICE 'loaded %', new; RETURN NULL; END $$;
CREATE TRIGGER announce AFTER INSERT ON cargo FOR EACH ROW EXECUTE FUNCTION announce();
BEGIN;
TRUNCATE cargo;
COPY cargo FROM stdin (FORMAT csv, FREEZE);
7,g
8,h
\.
UPDATE cargo SET v = 'H' WHERE k = 8;
COPY cargo TO stdout;
COMMIT;
SET enable_seqscan = off;
SELECT * FROM cargo WHERE k = 7;
DROP TABLE cargo;
DROP FUNCTION announce;

-- A frozen row is no rival to itself.
BEGIN;
CREATE TABLE booking (during int4range, EXCLUDE USING gist (during WITH &&)) USING acikv;
COPY booking FROM stdin (FREEZE);
[1,2)
[2,3)
\.
SELECT * FROM booking;
TRUNCATE booking;
COPY booking FROM stdin (FREEZE);
[1,3)
[2,4)
\.
ROLLBACK;

-- Generated columns and constraints see tableoid after a trigger has changed the row.
CREATE TABLE stamped (k int, home oid GENERATED ALWAYS AS (tableoid) STORED, CHECK (tableoid <> 0))
USING acikv;
CREATE FUNCTION double_key() RETURNS trigger LANGUAGE plpgsql AS
$$ BEGIN NEW.k := 2 * NEW.k + (SELECT count(*) FROM stamped); RETURN NEW; END $$;
CREATE TRIGGER doubled BEFORE INSERT ON stamped FOR EACH ROW EXECUTE FUNCTION double_key();
COPY stamped FROM stdin;
10
20
\.
SELECT k, home::regclass FROM stamped;
COPY (INSERT INTO stamped VALUES (30) RETURNING k, home::regclass) TO stdout;
COPY (UPDATE stamped SET k = k + 1 RETURNING k) TO stdout;
DROP TABLE stamped;
DROP FUNCTION double_key;

-- Long runs of small rows, with large ones among them, a rollback, and partitions filled by turns.
CREATE FUNCTION filler(k int) RETURNS text LANGUAGE sql IMMUTABLE
RETURN repeat(md5(k::text), CASE WHEN k % 700 < 2 THEN 30000 ELSE k % 5 END);
CREATE TABLE bulk (k int PRIMARY KEY, v text GENERATED ALWAYS AS (filler(k)) STORED)
PARTITION BY HASH (k);
CREATE TABLE bulk_0 PARTITION OF bulk FOR VALUES WITH (MODULUS 2, REMAINDER 0) USING acikv;
CREATE TABLE bulk_1 PARTITION OF bulk FOR VALUES WITH (MODULUS 2, REMAINDER 1) USING acikv;
CREATE VIEW audit AS
SELECT count(*) AS scanned, count(DISTINCT (tableoid, ctid)) AS places, min(k), max(k),
       bool_and(v = filler(k)) AS whole,
       bool_and(ctid = (SELECT ctid FROM bulk WHERE k = b.k)) AS indexed
FROM bulk b;
BEGIN;
COPY bulk FROM PROGRAM 'seq 1 5000';
SAVEPOINT before_failure;
COPY bulk FROM PROGRAM 'seq 9000 -1 5000';
ROLLBACK TO before_failure;
TABLE audit;
COPY bulk FROM PROGRAM 'seq 5001 8000';
DELETE FROM bulk WHERE k > 7000;
TABLE audit;
COMMIT;
TABLE audit;
DROP VIEW audit;
DROP TABLE bulk;
DROP FUNCTION filler;
