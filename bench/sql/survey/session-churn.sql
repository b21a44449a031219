-- Create a session, read it and delete it
-- tables: sessions
-- run
INSERT INTO sessions VALUES (gen_random_uuid(), repeat('.', 384), now()) RETURNING token \gset
SELECT data FROM sessions WHERE token = :token AND expires <= now();
DELETE FROM sessions WHERE token = :token;
