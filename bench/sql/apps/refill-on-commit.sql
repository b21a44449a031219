-- A procedure that fills a table with ON COMMIT DELETE ROWS and commits, 1,000 times
-- clients: 1
CREATE PROCEDURE refill() LANGUAGE plpgsql AS $$
BEGIN
	CREATE TEMPORARY TABLE work (k int PRIMARY KEY) ON COMMIT DELETE ROWS;
	FOR pass IN 1..1000 LOOP
		INSERT INTO work SELECT generate_series(1, 50);
		COMMIT;
	END LOOP;
	DROP TABLE work;
END $$;
-- run
CALL refill();
