-- Add 500 sessions, and delete the 500 that expire first
-- tables: sessions
-- clients: 1
-- run
INSERT INTO sessions
	SELECT gen_random_uuid(), repeat('.', 384), clock_timestamp() + interval '1 year' FROM generate_series(1, 500);
DELETE FROM sessions WHERE ctid = ANY (ARRAY(SELECT ctid FROM sessions ORDER BY expires LIMIT 500));
