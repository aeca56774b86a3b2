-- The hnsw router under each metric, with and without partition keys, however
-- the lists came about: against a sequential scan and against the flat router.
\i test/lib/helpers.sql
\i test/lib/maintenance.sql
\i test/lib/routing.sql

-- Tenants 0 and 1 get lists of their own, and the others share some.
CREATE TEMP TABLE source AS
SELECT i AS id, CASE WHEN i % 20 = 0 THEN i % 100 + 2 ELSE i % 2 END AS tenant, i % 97 AS tag,
    CASE i WHEN 7 THEN NULL
           WHEN 8 THEN array_fill(0, ARRAY[8])::vector
           WHEN 9 THEN array_fill(1e18, ARRAY[8])::vector
           ELSE test_vector(i, 8) END::vector(8) AS emb
FROM generate_series(1, 3000) i;

CREATE FUNCTION make_index(class text, keys text, history text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    CREATE TEMP TABLE items AS SELECT * FROM source WHERE history <> 'grown';
    EXECUTE format('CREATE INDEX routed ON items USING ivf (emb %s, tenant %s, tag)
                    WITH (router = hnsw, nlist = %s)',
                   class, keys, CASE history WHEN 'built' THEN 300 ELSE 0 END);
    IF history = 'imported' THEN
        PERFORM ivf_set_centroids('routed', test_queries(300, 8));
    END IF;
    INSERT INTO items SELECT * FROM source WHERE history = 'grown';

    -- One list outgrows its segment, so is split, sealed or cut by key.
    INSERT INTO items SELECT -i, i % 3, i % 97, test_vector(-37 * i, 8, 37, 0.05)
    FROM generate_series(1, 300) i;
END $$;

CREATE FUNCTION try_router(class text, operator text, keys text, history text)
RETURNS SETOF text LANGUAGE plpgsql SET enable_sort = off AS $$
DECLARE
    label text := concat_ws(', ', class, keys, history) || ': ';
    nearest text := format('SELECT id FROM items WHERE %%s ORDER BY emb %s $1 LIMIT %%s', operator);
    queries vector[] := test_queries(12, 8, 37, 0.7);
    top text := format(nearest, 'true', 10);
BEGIN
    PERFORM make_index(class, keys, history);
    RETURN NEXT lives_ok($c$ SELECT ivf_check('routed') $c$, label || 'the graph is sound');
    RETURN NEXT ok(walks_graph('routed', top), label || 'searches walk it');
    RETURN NEXT cmp_ok(ann_recall_of('routed', top, queries), '>=', 0.9::float8, label || 'recall');
    RETURN NEXT cmp_ok(agreement('routed', top, queries), '>=', 0.98, label || 'as flat');
    RETURN NEXT cmp_ok(agreement('routed', format(nearest, 'tag < 10', 10), queries), '>=', 0.98,
                       label || 'as flat under a filter');
    RETURN NEXT cmp_ok(agreement('routed', format(nearest, 'tenant = 1', 10), queries[:3]), '=', 1.0,
                       label || 'as flat for one tenant');

    -- The narrowest walk must be widened many times.
    SET LOCAL ivf.ef_search = 1;
    RETURN NEXT ok(same_rows_as_exact('routed', format(nearest, 'true', 100000), queries[1]),
                   label || 'a scan to the end has each row once');
    RETURN NEXT ok(same_as_exact('routed', format(nearest, 'tag = 5', 50), queries[2]),
                   label || 'few matching rows come in exact order');
    RETURN NEXT ok(page_is_slice('routed', format('SELECT id FROM items ORDER BY emb %s $1', operator),
                                 30, 10, queries[3]),
                   label || 'a page is a slice of one list');
    RESET ivf.ef_search;
    DROP TABLE items;
END $$;

SELECT plan(3 * 2 * 3 * 9);
SELECT try_router(class, operator, keys, history)
FROM (VALUES ('vector_l2_ops', '<->'), ('vector_cosine_ops', '<=>'), ('vector_ip_ops', '<#>'))
        AS metrics (class, operator),
    unnest(ARRAY['ivf_filter_ops', 'ivf_partition_ops']) keys,
    unnest(ARRAY['built', 'grown', 'imported']) history;
SELECT * FROM finish();
