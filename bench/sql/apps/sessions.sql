-- Read a session and renew its indexed expiry
-- tables: sessions
-- run
\set k random(1, :rows / 10)
SELECT data FROM sessions WHERE token = md5(:k::text);
UPDATE sessions SET expires = now() + interval '14 days' WHERE token = md5(:k::text);
