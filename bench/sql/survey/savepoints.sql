-- Try 500 inserts, each in a savepoint, and update instead where one fails
-- tables: counters
-- clients: 1
CREATE PROCEDURE try_inserts() LANGUAGE plpgsql AS $$
DECLARE
	chosen int;
BEGIN
	FOR step IN 1..500 LOOP
		chosen = CASE WHEN step % 5 = 0 THEN step ELSE random() * 2e9 END;
		BEGIN
			INSERT INTO counters VALUES (chosen, 1);
		EXCEPTION WHEN unique_violation THEN
			UPDATE counters SET hits = hits + 1 WHERE k = chosen;
		END;
	END LOOP;
END $$;
-- run
CALL try_inserts();
