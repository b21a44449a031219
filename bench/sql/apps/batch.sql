-- 100 upserts in a PL/pgSQL loop
-- tables: counters
-- rival: unlogged
-- clients: 2
CREATE FUNCTION count_hits(base int) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	FOR step IN 1..100 LOOP
		INSERT INTO counters AS c VALUES (base + step, 1) ON CONFLICT (k) DO UPDATE SET hits = c.hits + 1;
	END LOOP;
END $$;
-- run
\set base 100 * random(0, 999)
SELECT count_hits(:base);
