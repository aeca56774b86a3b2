-- With store = int8, rows come in the order of their true distances.
\i test/lib/store.sql
SELECT plan(53);

-- Vectors that differ by far less than the step of their copies.
CREATE FUNCTION near_twin(id int) RETURNS vector IMMUTABLE
    RETURN ARRAY(SELECT x + 1e-4 * noise(d, id)
                 FROM unnest(test_vector(-1, 16)::real[]) WITH ORDINALITY AS e (x, d))::vector;
CREATE FUNCTION scaled(v vector, factor float8) RETURNS vector IMMUTABLE
    RETURN ARRAY(SELECT x * factor FROM unnest(v::real[]) x)::vector;

CREATE TABLE items (id int, note int DEFAULT 0, emb vector(16))
    WITH (autovacuum_enabled = off, fillfactor = 70);
INSERT INTO items (id, emb)
SELECT i, CASE
    WHEN i % 100 = 0 THEN near_twin(i)
    WHEN i % 100 = 1 THEN test_vector(1, 16)
    -- Whole numbers have exact copies, which mingle with the lossy ones.
    WHEN i % 5 = 2 THEN ARRAY(SELECT round(x * 64) / 64
                              FROM unnest(test_vector(i, 16)::real[]) x)::vector
    ELSE test_vector(i, 16) END
FROM generate_series(1, 4000) i;
CALL index_as_int8('items');

-- Until the delete commits, no search marks its rows, and so changes the next search.
BEGIN;
UPDATE items SET note = 1 WHERE id % 4 = 0;
DELETE FROM items WHERE id % 7 = 0;
SELECT cmp_ok(pg_stat_get_xact_tuples_hot_updated('items'::regclass)
              + pg_stat_get_tuples_hot_updated('items'::regclass), '>', 500::bigint,
              'the table has HOT chains');

CREATE VIEW cases AS
SELECT name, operator, ('items_' || name)::regclass AS index FROM metrics;
SELECT test_vector(-1, 16) AS q, test_queries(20, 16) AS queries \gset

SET ivf.recall_target = 1;
SELECT ok(same_as_exact(index, distances('items', operator, 5000), q),
          format('%s: an exact search, %s', name, label))
FROM cases, (VALUES (:'q'::vector, 'among near ties'), (test_vector(1, 16), 'among duplicates'),
                    (scaled(:'q', 1e19), 'with a huge query')) AS queries (q, label);
SELECT ok(same_rows_as_exact(index, format(
              'SELECT id, note FROM items ORDER BY emb %s $1 LIMIT 5000', operator), :'q'),
          name || ': each visible version once')
FROM cases;

-- The bound is the distance of the twentieth row, in the midst of near ties.
SELECT ok(plan_of(query, :'q') ~ 'Index Cond' AND same_as_exact(index, query, :'q'),
          format('%s: a bound with %s', name, comparison))
FROM cases, unnest('{<,<=}'::text[]) comparison,
    btrim((exact_rows(distances('items', operator, 20), :'q'))[20], '()') bound,
    distances('items', operator, 100, format('emb %s $1 %s %s', operator, comparison, bound)) query;
SELECT ok(same_as_exact('items_cosine',
    'SELECT 1 - (emb <=> $1) FROM items ORDER BY 1 DESC LIMIT 200', :'q'), 'by similarity');
RESET ivf.recall_target;

SELECT cmp_ok(ann_recall_of(index, distances('items', operator, 10), :'queries'), '>=', 0.9::float8,
              name || ': recall')
FROM cases;
SELECT is(sum(descents(index, distances('items', operator, 100), q)), 0::numeric,
          name || ': an approximate search is in order')
FROM cases, unnest(:'queries'::vector[]) q GROUP BY name;
SELECT index_rows('items_l2', distances('items', '<->', 10), :'q') AS ten \gset
SELECT cmp_ok(rows_confirmed, '>=', 10::bigint, 'near ties are rechecked') FROM ivf_last_scan();

-- With FOR SHARE there is no top-k node, which would look beyond the first row.
SELECT index_rows('items_l2', distances('items', '<->', 1) || ' FOR SHARE', test_vector(3, 16)) AS one \gset
SELECT is(rows_confirmed, 1::bigint, 'and a clear winner, but not its rivals') FROM ivf_last_scan();
SELECT ok(same_as_exact('items_l2', distances('items', '<->', 5, 'emb <-> $1 <= 0'),
                        test_vector(3, 16)), 'a bound of zero finds the row itself');

-- A careless search has late rows, which are put in their places.
SET ivf.nprobe = 1;
SET ivf.oversample = 1;
SELECT ok(bool_and(descents(index, distances('items', operator, 5000), q) = 0
                   AND (ivf_last_scan()).rows_late > 0),
          name || ': no late row is out of order')
FROM cases, unnest((:'queries'::vector[])[:6]) q GROUP BY name;
SELECT ok(same_rows_as_exact(index, distances('items', operator, 5000), :'q'),
          name || ': and none is lost')
FROM cases;
SELECT ok(page_is_slice(index, query, 25, 475, :'q'), name || ': a page is a slice of one list')
FROM cases, format('SELECT id FROM items ORDER BY emb %s $1', operator) query;
SELECT ok(abs(ivf_recall(index, 10, :'queries')
              - recall_of(index, distances('items', operator, 10), :'queries')) < 1e-9,
          name || ': ivf_recall() goes by true distances')
FROM cases;
RESET ivf.nprobe;
RESET ivf.oversample;
COMMIT;

-- A cursor rechecks rows as its own snapshot sees them.
CREATE FUNCTION cursor_rows(q vector) RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    item record;
    items text[];
    walk CURSOR FOR SELECT emb <-> q FROM items ORDER BY 1;
BEGIN
    FOR item IN walk LOOP
        IF items IS NULL THEN
            UPDATE items SET emb = test_vector(id + 5000, 16) WHERE id % 200 = 0;
            DELETE FROM items WHERE id % 3 = 0;
        END IF;
        items := items || item::text;
    END LOOP;
    RETURN items;
END $$;
SET ivf.recall_target = 1;
SELECT exact_rows(distances('items', '<->', 5000), :'q') AS before \gset
SELECT is(cursor_rows(:'q'), :'before', 'a cursor is blind to later changes');
SELECT cmp_ok(rows_confirmed, '>', 1000::bigint, 'though it goes on rechecking')
FROM ivf_last_scan();
SELECT ok(same_as_exact('items_l2',
    'SELECT i, d FROM generate_series(1, 5) i, LATERAL (SELECT emb <-> test_vector(-i, 16)
     FROM items ORDER BY 1 LIMIT 10) AS nearest (d)'), 'rescans');
RESET ivf.recall_target;

-- Few rows, so that searches are exact, of every size that a float has.
CREATE TABLE odd (emb vector(16));
CALL index_as_int8('odd');
INSERT INTO odd
SELECT scaled(test_vector(i, 16), factor)
FROM generate_series(1, 8) i,
    unnest('{0, 1e-40, 1e-23, 3.5e-16, 1e-10, 1, 3.8e14, 1e19, 2e38}'::float8[]) factor;
INSERT INTO odd VALUES (NULL), (array_fill(0.1, '{16}')::vector);
SELECT ok(bool_and(same_as_exact(('odd_' || name)::regclass, distances('odd', operator, 100),
                                 scaled(:'q', factor))),
          name || ': zero, tiny and huge vectors')
FROM metrics, unnest('{0, 1e-30, 1, 1e14, 1e38}'::float8[]) factor GROUP BY name;
SELECT lives_ok(format('SELECT ivf_check(%L)', tab || '_' || name), tab || '_' || name || ' is sound')
FROM metrics, unnest('{items, odd}'::text[]) tab;

SELECT * FROM finish();
