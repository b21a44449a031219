INSERT INTO log SELECT k, repeat('.', 100) FROM generate_series(1, :rows::int / 2) k;
