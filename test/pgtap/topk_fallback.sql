-- The node gives up on the index when that costs too much, and pages stay whole.
\i test/lib/topk.sql
SELECT plan(62);

-- One cluster makes many late rows.  Some rows are equal in all but their place.
CREATE TABLE items WITH (autovacuum_enabled = off) AS
SELECT id, id % 700 AS doc, jsonb_build_object('shelf', id % 2500) AS meta, repeat('x', 100) AS note,
    test_vector(id % 19000, 16, 1, 1)::vector(16) AS emb
FROM generate_series(1, 20000) id;
INSERT INTO items SELECT * FROM items WHERE id % 10 = 0;
CREATE INDEX ON items USING ivf (emb);
CREATE TABLE parts (LIKE items) PARTITION BY HASH (id);
SELECT format('CREATE TABLE parts_%s PARTITION OF parts FOR VALUES WITH (MODULUS 4, REMAINDER %1$s)', i)
FROM generate_series(0, 3) i \gexec
INSERT INTO parts TABLE items;
SELECT format('CREATE INDEX ON parts_%s USING ivf (emb)', i) FROM generate_series(0, 2) i \gexec
ANALYZE items, parts;
SELECT quote_literal(test_vector(-1, 16, 1, 1)) AS q \gset
SET ivf.recall_target = 0.5;

CREATE VIEW few (query) AS
SELECT format('SELECT id, emb <-> $1 FROM %s WHERE %s ORDER BY 2 LIMIT 10', tab, clause)
FROM unnest('{items,parts}'::text[]) tab,
    unnest(ARRAY[$$meta ->> 'shelf' = '77'$$, $$meta ->> 'shelf' = 'none'$$]) clause;
SELECT ok(top_k_rows(query, :q) = exact_rows(query, :q) AND top_k_counter('Fallbacks', query, :q) = 1
          AND top_k_counter('Rows Discarded', query, :q) < 22000 / 20, 'it gives up early: ' || query)
FROM few;

SET enable_seqscan = off;
SELECT ok(top_k_rows(query, :q) = exact_rows(query, :q) AND top_k_counter('Fallbacks', query, :q) = 0,
          'unless the other plan is forbidden: ' || query)
FROM few;
RESET enable_seqscan;

CREATE SEQUENCE calls;
SELECT cardinality(top_k_rows($$SELECT id FROM items WHERE nextval('calls') < 0 ORDER BY emb <-> $1 LIMIT 1$$, :q)) \gset
SELECT is(currval('calls'), 22000::bigint, 'a volatile filter is called once for each row');

SELECT is(top_k_counter('Fallbacks', $$SELECT random() FROM items WHERE doc + 1 = 0 ORDER BY emb <-> $1 LIMIT 1$$, :q),
          1::bigint, 'a volatile output does not rule out a fallback');

SELECT is(top_k_counter('Fallbacks', format('SELECT id FROM items %s ORDER BY emb <-> $1 LIMIT 1', clause), :q),
          0::bigint, 'no fallback where a second run would differ: ' || clause)
FROM unnest(ARRAY[$$WHERE (SELECT nextval('calls') + doc) < 0$$,
                  'WHERE doc + 1 = 0 OR id + 99999 IN (SELECT id FROM parts_3 TABLESAMPLE SYSTEM (5))']) clause;
SELECT ok(rows_of(query, :q) = exact_rows(query, :q) AND coalesce(top_k_counter('Fallbacks', query, :q), 0) = 0,
          'nor over the work table of a recursive query')
FROM (VALUES ('WITH RECURSIVE found (doc, depth) AS (VALUES (7, 0) UNION ALL
                   (SELECT i.doc, depth + 1 FROM found f JOIN items i ON i.doc + 0 = f.doc WHERE depth < 1
                    ORDER BY emb <-> $1 LIMIT 10))
               SELECT count(*) FROM found')) queries (query);

SET max_parallel_workers_per_gather = 2;
SET parallel_setup_cost = 0;
SET min_parallel_table_scan_size = 0;
SELECT ok(top_k_rows(query, :q) = exact_rows(query, :q) AND plan_of(query, :q, 'ANALYZE') ~ 'Gather.*Parallel Seq Scan',
          'the fallback may be parallel: ' || query)
FROM few;
SELECT is(cardinality(ARRAY(SELECT DISTINCT unnest(top_k_rows(format(query, start), :q)) FROM generate_series(0, 90, 10) start)),
          100, 'and still settles ties alike for every page')
FROM (VALUES ('SELECT id FROM items WHERE id %% 100 = 1 ORDER BY floor((emb <-> $1) / 100) LIMIT 10 OFFSET %s')) queries (query);
SET max_parallel_workers_per_gather = 0;

-- The budget runs out within the first few pages.
CREATE FUNCTION paged(query text, size int, q vector) RETURNS text[]
    RETURN ARRAY(SELECT unnest(top_k_rows(format('%s LIMIT %s OFFSET %s', query, size, start), q))
                 FROM generate_series(0, cardinality(exact_rows(query, q)), size) start);
CREATE VIEW lists (query, size) AS
SELECT format(query, tab), size FROM unnest('{items,parts}'::text[]) tab, (VALUES
    ('SELECT id FROM %s WHERE doc %% 20 = 0 ORDER BY emb <-> $1', 37),
    ('SELECT doc %% 2 FROM %s WHERE doc %% 20 < 2 ORDER BY round((emb <-> $1)::numeric, 1)', 110),
    ('SELECT id FROM %s WHERE doc %% 20 = 0 ORDER BY round((emb <-> $1)::numeric, 1), id', 37),
    ('SELECT doc FROM %s GROUP BY doc ORDER BY min(emb <-> $1)', 23),
    ('SELECT id FROM %s ORDER BY emb <-> $1', 1500),
    ('SELECT id FROM %s WHERE doc %% 20 = 0 ORDER BY emb <-> (SELECT NULL::vector)', 37)) queries (query, size);
SELECT is(sorted(paged(query, size, :q)), sorted(exact_rows(query, :q)), 'each row is on one page: ' || query)
FROM lists;
SELECT ok(top_k_counter('Fallbacks', query || ' LIMIT 10', :q) = 0
          AND top_k_counter('Fallbacks', query || ' LIMIT 20000', :q) = 1
          AND top_k_rows(query || ' LIMIT 40', :q) <> exact_rows(query || ' LIMIT 40', :q),
          'though the first pages are approximate, and the last fall back')
FROM lists WHERE size = 1500;

SELECT is(cardinality(ARRAY(
              SELECT DISTINCT unnest(top_k_rows(format(
                  'SELECT id FROM (SELECT id, %s() OVER (ORDER BY emb <-> $1) AS r FROM items
                                   WHERE id BETWEEN 1001 AND 19000 AND id %% 10 > 0) s WHERE ' || test,
                  function, start, start + 10), :q))
              FROM generate_series(0, 90, 10) start)),
          100, format('pages by %s() repeat no row: %s', function, test))
FROM unnest('{row_number,rank}'::text[]) function,
    unnest(ARRAY['r > %s AND r <= %s', 'r > 0 AND %s + 1 <= r AND r < %s + 1']) test;

SET enable_seqscan = off;
SET work_mem = '64kB';
SELECT is(sorted(paged(query, 10 * size, :q)), sorted(exact_rows(query, :q)), 'and without a fallback: ' || query)
FROM lists;
SELECT ok(top_k_is_right('SELECT * FROM items ORDER BY emb <-> $1, id LIMIT 3000 OFFSET 50', :q),
          'rows that do not fit in work_mem come back whole');
RESET work_mem;
RESET enable_seqscan;

-- The fallback starts in one loop, and is run again in later ones.
SELECT ok(top_k_rows(query) = exact_rows(query) AND top_k_counter('Fallbacks', query) = 5, 'in a loop')
FROM (VALUES ($$SELECT ARRAY(SELECT id FROM items WHERE meta ->> 'shelf' = i::text ORDER BY emb <-> v, id LIMIT 10)
               FROM generate_series(1, 5) i, test_vector(-i, 16, 1, 1) v$$)) queries (query);

SELECT ok(top_k_rows(query) = exact_rows(query) AND top_k_counter('Fallbacks', query) = 5,
          'with an InitPlan in a subquery, whose value changes with each loop')
FROM (VALUES ($$SELECT ARRAY(SELECT id FROM (
                   SELECT id, emb FROM items WHERE meta ->> 'shelf' = (SELECT DISTINCT i::text FROM generate_series(1, 2))
                   UNION ALL SELECT -id, emb FROM items WHERE doc + 1 = 0) u ORDER BY emb <-> '[0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,1]', id LIMIT 10)
               FROM generate_series(1, 5) i$$)) queries (query);

SELECT is(top_k_rows(generic('vector, bigint, bigint', query || ' LIMIT $2 OFFSET $3', :q, count, '5')),
          exact_rows(query || ' OFFSET 5', :q), format('LIMIT %L is exact, with enable_seqscan = %s', count, seqscan))
FROM (VALUES ('SELECT emb <-> $1 FROM items WHERE doc < 300 ORDER BY 1')) queries (query),
    unnest('{on,off}'::text[]) seqscan, set_config('enable_seqscan', seqscan, true),
    unnest('{NULL,9223372036854775807}'::text[]) count;
SELECT is(top_k_rows(generic('vector, int', 'SELECT id FROM items ORDER BY emb <-> $1 LIMIT $2', :q, '0')),
          '{}', 'LIMIT 0');
SELECT throws_ok(generic('vector, int', 'SELECT id FROM items ORDER BY emb <-> $1 LIMIT $2', :q, '-1'), '2201W');
RESET plan_cache_mode;

-- The planner takes a third of the rows to match, where the B-tree has a few.
CREATE INDEX by_id ON items (id);
SELECT cmp_ok(top_k_counter('Rows Discarded', 'SELECT id FROM items WHERE id < (SELECT 5) ORDER BY emb <-> $1 LIMIT 3', :q),
              '<', 100::bigint, 'a scan soon gives way to a B-tree whose matches were a guess');

SELECT matches(plan_of($$SELECT id FROM items WHERE meta ->> 'shelf' = '77' ORDER BY emb <-> $1 LIMIT 10$$,
                       :q, 'ANALYZE, FORMAT ' || style),
               'Lists.Probed\W+[1-9].*Codes.Scanned\W+[1-9].*Rows.Reranked\W+[1-9].*Rows.Discarded\W+[1-9]'
               '.*Fallbacks\W+1.*Index Scan.*Seq Scan', 'EXPLAIN ANALYZE as ' || style)
FROM unnest('{TEXT,JSON,YAML,XML}'::text[]) style;

SELECT * FROM finish();
