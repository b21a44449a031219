-- Set a field in a document of 1 kB
CREATE TABLE carts (k int PRIMARY KEY, cart jsonb);
INSERT INTO carts
	SELECT k, jsonb_object_agg('item' || item, md5(k || '.' || item))
	FROM generate_series(1, 5000) k, generate_series(1, 20) item GROUP BY k;
-- run
\set k random(1, 5000)
\set size random(1, 60)
UPDATE carts SET cart = jsonb_set(cart, '{note}', to_jsonb(repeat('.', :size))) WHERE k = :k;
