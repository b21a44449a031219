-- Foreign keys within acikv and to and from heap; deferred unique and exclusion constraints.
CREATE TABLE region (id int PRIMARY KEY, name text) USING heap;
CREATE TABLE shop (id int PRIMARY KEY, name text,
                   region int REFERENCES region ON UPDATE CASCADE ON DELETE CASCADE) USING acikv;
CREATE TABLE sale (id int PRIMARY KEY,
                   shop int REFERENCES shop ON UPDATE CASCADE ON DELETE SET NULL) USING acikv;
CREATE TABLE lease (shop int REFERENCES shop DEFERRABLE) USING heap;
INSERT INTO region VALUES (1, 'north'), (2, 'south');
INSERT INTO shop VALUES (10, 'a', 1), (11, 'b', 1), (20, 'c', 2);
INSERT INTO sale VALUES (100, 10), (101, 10), (102, 11), (103, 20);
INSERT INTO lease VALUES (20);
INSERT INTO shop VALUES (30, 'd', 3);
INSERT INTO sale VALUES (104, 30);
INSERT INTO lease VALUES (30);
DELETE FROM region WHERE id = 2;
UPDATE region SET id = 5 WHERE id = 1;
UPDATE shop SET id = 12 WHERE id = 10;
SELECT * FROM sale JOIN shop ON shop.id = sale.shop ORDER BY sale.id;
DELETE FROM region WHERE id = 5;
SELECT * FROM sale ORDER BY id;
TRUNCATE shop;

-- A deferred check judges the end state.
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
DELETE FROM shop;
INSERT INTO shop VALUES (20, 'reopened', 2);
COMMIT;
CREATE TABLE visit (shop int REFERENCES shop INITIALLY DEFERRED, remark text) USING acikv;
BEGIN;
INSERT INTO visit VALUES (77, 'corrected'), (78, 'withdrawn');
UPDATE visit SET shop = 20 WHERE shop = 77;
DELETE FROM visit WHERE shop = 78;
COMMIT;

-- An update that leaves a bad key alone must not hide it from the check.
BEGIN;
INSERT INTO visit VALUES (79, 'bad');
UPDATE visit SET remark = 'still bad' WHERE shop = 79;
COMMIT;
BEGIN;
SAVEPOINT nested;
UPDATE visit SET shop = 80;
RELEASE nested;
UPDATE visit SET remark = 'still bad';
COMMIT;
BEGIN;
INSERT INTO visit VALUES (81, 'bad');
SAVEPOINT nested;
UPDATE visit SET shop = 20;
ROLLBACK TO nested;
COMMIT;
SELECT * FROM visit;

-- Checking rows that are there already.
CREATE TABLE stray (shop int) USING acikv;
INSERT INTO stray VALUES (20), (21);
ALTER TABLE stray ADD FOREIGN KEY (shop) REFERENCES shop;
ALTER TABLE stray ADD CONSTRAINT known FOREIGN KEY (shop) REFERENCES shop NOT VALID;
BEGIN;
DELETE FROM stray WHERE shop = 21;
ALTER TABLE stray VALIDATE CONSTRAINT known;
COMMIT;
DROP TABLE region, shop, sale, lease, visit, stray;

-- A cascade that comes back to rows which the statement has changed.
CREATE TABLE node (id int PRIMARY KEY,
                   parent int REFERENCES node ON UPDATE CASCADE ON DELETE CASCADE) USING acikv;
INSERT INTO node SELECT i, greatest(i / 2, 1) FROM generate_series(1, 7) i;
UPDATE node SET id = id * 10;
SELECT * FROM node ORDER BY id;
DELETE FROM node WHERE id = 20;
SELECT * FROM node ORDER BY id;
DROP TABLE node;

CREATE TABLE seat (place int UNIQUE DEFERRABLE, guest text) USING acikv;
INSERT INTO seat VALUES (1, 'a'), (2, 'b'), (3, 'c');
UPDATE seat SET place = place % 3 + 1;
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO seat VALUES (1, 'd');
UPDATE seat SET place = 4 WHERE guest = 'c';
COMMIT;

-- The recheck must follow a duplicate that was since updated in place.
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO seat VALUES (1, 'e');
UPDATE seat SET guest = 'E' WHERE guest = 'e';
COMMIT;

-- ... and must not take that row for its own duplicate.
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO seat VALUES (1, 'f');
UPDATE seat SET guest = 'F' WHERE guest = 'f';
DELETE FROM seat WHERE guest = 'd';
COMMIT;
SELECT * FROM seat ORDER BY place;
DROP TABLE seat;

CREATE TABLE booking (during int4range, guest text) USING acikv;
INSERT INTO booking VALUES ('[1,5)', 'a'), ('[4,8)', 'b');
\set VERBOSITY terse
ALTER TABLE booking ADD EXCLUDE USING gist (during WITH &&);
\set VERBOSITY default

-- The build meets committed, updated and new rows, and none conflicts with itself.
BEGIN;
UPDATE booking SET during = '[5,8)' WHERE guest = 'b';
INSERT INTO booking VALUES ('[10,12)', 'c'), ('[20,22)', 'd');
UPDATE booking SET guest = 'D' WHERE guest = 'd';
ALTER TABLE booking ADD EXCLUDE USING gist (during WITH &&) DEFERRABLE;
COMMIT;
INSERT INTO booking VALUES ('[7,9)', 'e');
UPDATE booking SET during = '[1,4)' WHERE guest = 'a';
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO booking VALUES ('[11,13)', 'f');
UPDATE booking SET guest = 'F' WHERE guest = 'f';
COMMIT;
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO booking VALUES ('[11,13)', 'g');
UPDATE booking SET guest = 'G' WHERE guest = 'g';
DELETE FROM booking WHERE guest = 'c';
COMMIT;
REINDEX TABLE booking;
SELECT * FROM booking ORDER BY during;
DROP TABLE booking;
