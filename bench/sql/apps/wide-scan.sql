-- Add up 1,000 numbers beside values of 50 kB
-- tables: documents
-- writes: none
-- run
SELECT sum(views) FROM documents;
