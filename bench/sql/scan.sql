SELECT sum(n), count(v) FROM kv;
