\set k random(1, 1000)
INSERT INTO kv VALUES (:k, 1, '') ON CONFLICT (k) DO UPDATE SET n = kv.n + 1;
