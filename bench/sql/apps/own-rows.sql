-- Fill a table with 100,000 rows and scan it ten times, in one transaction
-- clients: 1
CREATE TABLE work (k int);
CREATE PROCEDURE fill_and_scan() LANGUAGE plpgsql AS $$
BEGIN
	TRUNCATE work;
	INSERT INTO work SELECT generate_series(1, 100000);
	FOR pass IN 1..10 LOOP
		PERFORM sum(k) FROM work;
	END LOOP;
END $$;
-- run
CALL fill_and_scan();
