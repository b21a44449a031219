-- A procedure that deletes a small table's rows, refills it and commits, 1,000 times
-- clients: 1
CREATE TABLE work (k int PRIMARY KEY);
CREATE PROCEDURE refill() LANGUAGE plpgsql AS $$
BEGIN
	FOR pass IN 1..1000 LOOP
		DELETE FROM work;
		INSERT INTO work SELECT generate_series(1, 50);
		COMMIT;
	END LOOP;
END $$;
-- run
CALL refill();
