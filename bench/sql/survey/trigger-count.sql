-- Insert 100 rows, with a trigger that counts each
-- tables: counters
-- clients: 1
CREATE TABLE events (k int);
CREATE FUNCTION count_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
	UPDATE counters SET hits = hits + 1 WHERE k = new.k;
	RETURN NULL;
END $$;
CREATE TRIGGER counted AFTER INSERT ON events FOR EACH ROW EXECUTE FUNCTION count_event();
-- run
INSERT INTO events SELECT 1 + k % 10 FROM generate_series(1, 100) k;
