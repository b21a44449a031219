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
