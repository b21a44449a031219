-- Update one row 1,000 times in a transaction
-- tables: counters
-- clients: 1
CREATE PROCEDURE count_up() LANGUAGE plpgsql AS $$
BEGIN
	FOR step IN 1..1000 LOOP
		UPDATE counters SET hits = hits + 1 WHERE k = 1;
	END LOOP;
END $$;
-- run
CALL count_up();
