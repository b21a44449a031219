\set k random(1, :rows)
SELECT sum(n), min(v) FROM kv WHERE k >= :k AND k < :k + 50;
