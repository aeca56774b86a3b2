-- ivf_check() against the table.  test/t has its tests on damaged pages.
\i test/lib/helpers.sql
SELECT plan(8);

CREATE TEMP TABLE items (id int, genre text, note text, views int, emb vector(8))
    WITH (fillfactor = 50);
INSERT INTO items
SELECT i, repeat('g', i % 3 * 2000), repeat(md5(i::text), i % 5 * 100), 0,
    CASE WHEN i % 9 <> 0 THEN test_vector(i, 8) END
FROM generate_series(1, 600) i;
CREATE INDEX wide ON items USING ivf (emb, genre) INCLUDE (note);
CREATE INDEX part ON items USING ivf (emb, (id % 7) ivf_partition_ops) WHERE id > 300;

UPDATE items SET views = 1 WHERE id % 2 = 0;
UPDATE items SET genre = 'new' WHERE id % 3 = 0;
DELETE FROM items WHERE id % 5 = 0;
BEGIN;
INSERT INTO items SELECT * FROM items;
ROLLBACK;
SELECT lives_ok($$SELECT ivf_check('wide')$$, 'compressed values, HOT updates and dead rows');
SELECT lives_ok($$SELECT ivf_check('part')$$, 'an expression and a predicate');

CREATE TEMP TABLE pair (id int PRIMARY KEY, emb vector(2));
INSERT INTO pair VALUES (1, '[1,1]');
CREATE INDEX pair_index ON pair USING ivf (emb);

-- An index that is not ready hears of no insert and no VACUUM.
PREPARE set_ready (boolean) AS
    UPDATE pg_index SET indisready = $1 WHERE indexrelid = 'pair_index'::regclass;
PREPARE verify AS SELECT ivf_check('pair_index');

EXECUTE set_ready(false);
INSERT INTO pair VALUES (2, '[2,2]');
EXECUTE set_ready(true);
SELECT throws_ok('verify', 'XX002', 'index "pair_index" lacks the row at table block 0, offset 2',
                 'a missing row');
REINDEX INDEX pair_index;
SELECT lives_ok('verify', 'REINDEX mends that');

CREATE FUNCTION complaint() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    detail text;
BEGIN
    EXECUTE 'EXECUTE verify';
    RETURN NULL;
EXCEPTION WHEN index_corrupted THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RETURN detail;
END $$;

EXECUTE set_ready(false);
DELETE FROM pair WHERE id = 2;
VACUUM pair;
INSERT INTO pair VALUES (3, '[3,3]');
EXECUTE set_ready(true);
SELECT is(complaint(), 'Table row (0,2) differs from its copy.', 'an entry of another row');

EXECUTE set_ready(false);
DELETE FROM pair WHERE id = 3;
VACUUM pair;
EXECUTE set_ready(true);
INSERT INTO pair VALUES (2, '[2,2]');
SELECT is(complaint(), 'Table row (0,2) is indexed more than once.', 'a repeated row');

DELETE FROM pair WHERE id = 2;
VACUUM pair;
SELECT is(complaint(), NULL, 'VACUUM removes both entries');
SELECT is(rows, 1::bigint, 'and no other') FROM ivf_info('pair_index');

SELECT * FROM finish();
