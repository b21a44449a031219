-- Write a stage out with COPY
-- tables: stage
-- writes: none
-- clients: 1
-- run
COPY stage TO '/dev/null';
