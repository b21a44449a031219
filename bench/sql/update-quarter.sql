UPDATE kv SET n = n + 1 WHERE k <= :rows::int / 4;
