-- ivf_calibrate() fits recall_target to the user's queries, and the index goes on using them.
\i test/lib/helpers.sql
\i test/lib/maintenance.sql
\i test/lib/kinds.sql
SELECT plan(21);
SET max_parallel_maintenance_workers = 0;
SET enable_sort = off;

-- These queries lie in the elements that differ most, so they need fewer lists than the rows do.
CREATE FUNCTION easy_queries(first int, n int) RETURNS vector[] IMMUTABLE
    RETURN ARRAY(SELECT q * (array_fill(3, '{4}') || array_fill(0, '{28}'))::vector
                 FROM unnest(smooth_queries(first, n, 32)) q);
SELECT quote_literal(easy_queries(1, 1000)) AS given, quote_literal(easy_queries(2001, 1000)) AS fresh,
    quote_literal(easy_queries(2001, 50)) AS few \gset

CALL load_kind('SELECT i, 0, smooth_vector(i, 32) FROM generate_series(1, 8000) i', 'emb vector_ip_ops');
CREATE FUNCTION lists_opened(queries vector[]) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    q vector;
    total bigint := 0;
BEGIN
    FOREACH q IN ARRAY queries LOOP
        PERFORM index_rows(to_regclass('items_idx'), 'SELECT id FROM items ORDER BY emb <#> $1 LIMIT 10', q);
        total := total + (ivf_last_scan()).lists_probed;
    END LOOP;
    RETURN total;
END $$;
SELECT lists_opened(:few) AS before \gset
SELECT is(format_version, 1, 'an index without queries stays at format 1') FROM ivf_info('items_idx');

SELECT FROM ivf_calibrate('items_idx', :given) \gset
SELECT is(format_version, 2, 'and one that keeps some needs format 2') FROM ivf_info('items_idx');
SELECT ok(abs(recall - target) <= 0.015, format('fresh queries get %s for %s', recall, target))
FROM unnest('{0.9,0.95,0.99}'::float8[]) target, recall_at(target, '<#>', :fresh) recall;
SELECT lists_opened(:few) AS after \gset
SELECT cmp_ok(:after, '<', :before, 'from fewer lists');

SELECT throws_ok(format('SELECT ivf_calibrate(%s)', arguments), state, NULL, what || ' is refused')
FROM (VALUES
    ($$NULL, '{"[1]"}'$$, '22004'::char(5), 'no index'),
    ($$'items_idx', '{}'$$, '22023', 'an empty array'),
    ($$'items_idx', easy_queries(1, 99) || NULL::vector$$, '22004', 'a NULL query'),
    ($$'items_idx', ARRAY[easy_queries(1, 60), easy_queries(1, 60)]$$, '22023', 'a matrix'),
    ($$'items_idx', easy_queries(1, 99) || array_fill(0, '{32}')::vector$$, '22023', 'a zero query'),
    ($$'items_idx', smooth_queries(1, 99, 31)$$, '22000', 'another dimension'),
    ($$'items_idx', easy_queries(1, 1500) || array_fill(1e30, '{32}')::vector$$, '22003', 'a huge query'))
    AS cases (arguments, state, what);
SELECT is(lists_opened(:few), :after::bigint, 'and nothing has changed');

-- By now every sample has been taken again, by inserts or by VACUUM.
INSERT INTO items SELECT i, 0, smooth_vector(i, 32) FROM generate_series(8001, 24000) i;
VACUUM items;
SELECT ok(abs(recall - 0.9) <= 0.015, 'the queries still count after the index has grown: ' || recall)
FROM recall_at(0.9, '<#>', :fresh) recall;
SELECT FROM ivf_compute_centroids('items_idx') \gset
SELECT ok(abs(recall - 0.9) <= 0.015, 'and after it is retrained: ' || recall) FROM recall_at(0.9, '<#>', :fresh) recall;
SELECT lives_ok($$SELECT ivf_check('items_idx')$$, 'it is sound');

SELECT lists_opened(:few) AS after \gset
SELECT FROM ivf_calibrate('items_idx', NULL) \gset
SELECT cmp_ok(lists_opened(:few), '>', :after::bigint, 'NULL forgets them');
SELECT cmp_ok(recall_at(0.95, '<#>', smooth_queries(1, 200, 32)), '>=', 0.93::float8, 'and the rows count again');
VACUUM items;
SELECT is(leaked_bytes, 0::bigint, 'their pages are not leaked') FROM ivf_info('items_idx');

-- An index that is given its queries before any row.
CALL load_kind('SELECT 0, 0, NULL::vector WHERE false', 'emb vector_ip_ops');
SELECT FROM ivf_calibrate('items_idx', :given) \gset
INSERT INTO items SELECT i, 0, smooth_vector(i, 32) FROM generate_series(1, 8000) i;
VACUUM ANALYZE items;
SELECT ok(abs(recall - 0.9) <= 0.015, 'queries that came first count too: ' || recall)
FROM recall_at(0.9, '<#>', :fresh) recall;

SELECT * FROM finish();
