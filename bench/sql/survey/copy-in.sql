-- Truncate a stage and fill it with COPY
-- tables: stage
-- clients: 1
COPY stage TO :'copy_file';
-- run
TRUNCATE stage;
COPY stage FROM 'bench.copy';
