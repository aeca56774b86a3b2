-- Whatever reads an approximate top-k sees it in order, and cursors are exact.
\i test/lib/topk.sql
SELECT plan(18);

CREATE TABLE items AS
SELECT id, '{1,2}'::int[] AS tags, test_vector(id, 32, 1, 1)::vector(32) AS emb FROM generate_series(1, 8000) id;
CREATE INDEX items_idx ON items USING ivf (emb, id) INCLUDE (tags);
SELECT quote_literal(test_vector(-1, 32, 1, 1)) AS q \gset
CREATE TABLE distances AS SELECT emb <-> :q AS d FROM items;
CREATE INDEX ON distances (d);
VACUUM ANALYZE items, distances;
SET ivf.recall_target = 0.3;
SET enable_seqscan = off;

SELECT is(ARRAY(SELECT pg_index_column_has_property('items_idx', i, 'distance_orderable') FROM generate_series(1, 3) i),
          '{t,f,f}', 'only the vector column orders by distance');

CREATE FUNCTION numbers(items text[]) RETURNS float8[]
    RETURN ARRAY(SELECT btrim(unnest(items), '()')::float8);
\set top 'SELECT emb <-> $1 AS d FROM items WHERE id % 20 = 0 ORDER BY d LIMIT 200'
SELECT isnt(top_k_rows(:'top', :q), exact_rows(:'top', :q), 'the search is approximate');
SELECT cardinality(top_k_rows(:'top', :q)) \gset
SELECT cmp_ok(rows_late, '>', 10::bigint, 'and finds rows late') FROM ivf_last_scan();

SET enable_hashjoin = off;
SET enable_nestloop = off;
SELECT ok(cardinality(found) = size AND found = sorted(found), 'in order: ' || query)
FROM (VALUES ('%s', 200), ('SELECT * FROM (%s) s ORDER BY d', 200),
             ('WITH s AS MATERIALIZED (%s) SELECT * FROM s ORDER BY d', 200),
             ('SELECT d FROM (%s) s JOIN distances USING (d) ORDER BY d', 200),
             ('SELECT d FROM (SELECT d, unnest(ARRAY[1, 2]) FROM (%s) s) s JOIN distances USING (d) ORDER BY d', 400),
             ('SELECT d FROM (%s OFFSET 100) s GROUP BY d ORDER BY d', 200),
             ('SELECT d FROM ((%1$s) UNION (%1$s)) s ORDER BY d', 200),
             ('SELECT max(d) OVER (ORDER BY d) FROM (%s) s', 200)) queries (query, size),
    numbers(top_k_rows(format(query, :'top'), :q)) found;
RESET enable_hashjoin;
RESET enable_nestloop;

SET enable_material = off;
SELECT is(top_k_counter('Rows Reranked', format('SELECT * FROM generate_series(1, 5) i LEFT JOIN (%s) s ON d < i', :'top'), :q),
          top_k_counter('Rows Reranked', :'top', :q), 'a rescan gives the same rows without another search');
RESET enable_material;

CREATE FUNCTION fetched(query text, q vector, count int, OUT rows float8[], OUT plan text) LANGUAGE plpgsql AS $$
DECLARE
    c refcursor;
    d float8;
BEGIN
    plan := plan_of('DECLARE c NO SCROLL CURSOR FOR ' || query, q);
    OPEN c NO SCROLL FOR EXECUTE query USING q;
    FOR i IN 1..count LOOP
        FETCH c INTO d;
        EXIT WHEN NOT FOUND;
        rows := rows || d;
    END LOOP;
    CLOSE c;
END $$;
\set all 'SELECT emb <-> $1 FROM items ORDER BY 1'
SELECT ok(plan !~ 'IvfTopK' AND rows = (numbers(exact_rows(:'all', :q)))[:300], 'a cursor is exact')
FROM fetched(:'all', :q, 300);

SET ivf.relaxed_cursors = on;
SELECT ok(plan ~ 'IvfTopK' AND cardinality(rows) = 300 AND rows = sorted(rows)
          AND rows <> (numbers(exact_rows(:'all', :q)))[:300]
          AND cardinality(ARRAY(SELECT DISTINCT unnest(rows))) = 300,
          'a relaxed one is approximate, in order, and repeats no row')
FROM fetched(:'all', :q, 300);
SELECT ok(plan ~ 'IvfTopK' AND cardinality(rows) BETWEEN 7000 AND 8000 AND rows = sorted(rows),
          'it goes on to the end, with enable_seqscan = ' || seqscan)
FROM unnest('{on,off}'::text[]) seqscan, set_config('enable_seqscan', seqscan, true),
    fetched(:'all' || left(seqscan, 0), :q, 9000);
SELECT ok(stays_exact(:'all', :q), 'a query that is no cursor stays exact');

BEGIN;
DECLARE planned CURSOR FOR SELECT emb <-> :q FROM items ORDER BY 1;
SET ivf.relaxed_cursors = off;
SELECT is(rows_of('FETCH 300 FROM planned'), (exact_rows(:'all', :q))[:300],
          'and so is a cursor that starts after the setting is off again');
COMMIT;

SELECT * FROM finish();
