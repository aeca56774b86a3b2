-- Distant populations of rows in one index, each with an origin of its own.
\i test/lib/helpers.sql
\i test/lib/maintenance.sql
SELECT plan(43);
SET client_min_messages = warning;

-- test_vector() scaled, and moved by so many times its spread, which is about 3.3.
CREATE FUNCTION placed(id bigint, axis int, distance float8, scale float8)
    RETURNS vector IMMUTABLE
    RETURN test_vector(id, 24, 37, 0.6, axis) * array_fill(scale, '{24}')::vector
        + ARRAY(SELECT (d = axis)::int * 3.3 * distance FROM generate_series(1, 24) d)::vector;

CREATE FUNCTION placed_queries(axis int, distance float8, scale float8) RETURNS vector[]
    RETURN ARRAY(SELECT placed(-i, axis, distance, scale) FROM generate_series(1, 20) i);

CREATE FUNCTION top_ten(index regclass, operator text, filter text DEFAULT 'true') RETURNS text
    RETURN format('SELECT emb %2$s $1 FROM %1$s WHERE %3$s ORDER BY 1 LIMIT 10',
                  table_of(index), operator, filter);

CREATE FUNCTION pages(index regclass, operator text, queries vector[], filter text DEFAULT 'true')
RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE
    q vector;
    total numeric := 0;
BEGIN
    FOREACH q IN ARRAY queries LOOP
        PERFORM index_rows(index, top_ten(index, operator, filter), q);
        total := total + (ivf_last_scan()).pages_read;
    END LOOP;
    RETURN total / cardinality(queries);
END $$;

-- Indexes two populations together as both_ivf, and the second alone as alone_ivf.
CREATE TABLE both_rows (id int, far boolean, emb vector(24)) WITH (autovacuum_enabled = off);
CREATE TABLE alone (LIKE both_rows) WITH (autovacuum_enabled = off);
CREATE PROCEDURE load(near_rows int, near_distance float8, far_rows int, distance float8,
                      scale float8) LANGUAGE sql AS $$
    DROP INDEX IF EXISTS both_ivf, alone_ivf;
    TRUNCATE both_rows, alone;
    INSERT INTO alone SELECT i, true, placed(i, 2, distance, scale) FROM generate_series(1, far_rows) i;
    INSERT INTO both_rows SELECT far_rows + i, false, placed(i, 1, near_distance, 1)
    FROM generate_series(1, near_rows) i UNION ALL TABLE alone;
    ANALYZE both_rows, alone;
$$;

CREATE FUNCTION compare(name text, metric text, operator text, queries vector[],
                        options text DEFAULT 'quantizer = binary', factor numeric DEFAULT 1.5)
RETURNS SETOF text LANGUAGE plpgsql AS $$
BEGIN
    DROP INDEX IF EXISTS both_ivf, alone_ivf;
    EXECUTE format('CREATE INDEX both_ivf ON both_rows USING ivf (emb vector_%1$s_ops) WITH (%2$s);
                    CREATE INDEX alone_ivf ON alone USING ivf (emb vector_%1$s_ops) WITH (%2$s)',
                   metric, options);
    PERFORM ivf_check('both_ivf'::text::regclass);
    RETURN NEXT cmp_ok(pages('both_ivf'::text::regclass, operator, queries), '<=',
                       factor * pages('alone_ivf'::text::regclass, operator, queries), name || ': pages');
    RETURN NEXT cmp_ok(ann_recall_of(index, top_ten(index, operator), queries), '>=', 0.9::float8,
                       name || ': recall')
    FROM CAST('both_ivf'::text AS regclass) index;

    SET ivf.recall_target = 1;
    RETURN NEXT ok(same_as_exact(index, top_ten(index, operator), queries[1]), name || ': exact')
    FROM CAST('both_ivf'::text AS regclass) index;
    RESET ivf.recall_target;
END $$;

SET enable_seqscan = off;

CALL load(4000, 0, 4000, 100000, 1);
SELECT placed_queries(2, 100000, 1) AS far, placed_queries(1, 0, 1) AS near \gset
SELECT compare(quantizer, 'l2', '<->', :'far', 'quantizer = ' || quantizer)
FROM unnest('{none, int8, pq, binary}'::text[]) quantizer;
SELECT is(format_version, 2, 'several origins need a newer format') FROM ivf_info('both_ivf');
SELECT is(format_version, 1, 'one population does not, wherever it is') FROM ivf_info('alone_ivf');
SELECT cmp_ok(pages('both_ivf', '<->', :'near'), '<=', 1.5 * pages('alone_ivf', '<->', :'far'),
              'the other population is as cheap');

-- Enough for tails, packing and splits.
INSERT INTO alone SELECT i, true, placed(i, 2, 100000, 1) FROM generate_series(10001, 13000) i;
INSERT INTO both_rows SELECT * FROM alone WHERE id > 10000;
SELECT ok(is_sound('both_ivf'), 'sound after inserts');
SELECT cmp_ok(pages('both_ivf', '<->', :'far'), '<=', 1.5 * pages('alone_ivf', '<->', :'far'),
              'pages after inserts');
SELECT cmp_ok(ann_recall_at_ten('both_ivf', :'far'), '>=', 0.9, 'recall after inserts');

-- The graph needs a common origin.
ALTER INDEX both_ivf SET (router = hnsw);
VACUUM both_rows;
SELECT is(router, 'flat', 'no graph with several origins') FROM ivf_info('both_ivf');
DELETE FROM both_rows WHERE far;
VACUUM both_rows;
SELECT ivf_compute_centroids('both_ivf') \gset
SELECT is(router, 'hnsw', 'it comes once they are gone') FROM ivf_info('both_ivf');

-- So few lists are trained in one level, where k-means neglects the tight rows.
CALL load(3000, 0, 3000, 30, 0.01);
SELECT compare('tight', 'l2', '<->', placed_queries(2, 30, 0.01));
SELECT cmp_ok(largest_list::int, '<', 600, 'tight rows get their share of the lists')
FROM ivf_info('both_ivf');

CALL load(8000, 0, 400, 1000, 1);
SELECT compare('few', 'l2', '<->', placed_queries(2, 1000, 1));

CALL load(4000, 100, 4000, 100, 1);
SELECT compare('cones', 'cosine', '<=>', placed_queries(2, 100, 1));
SELECT compare('product', 'ip', '<#>', placed_queries(2, 100, 1), factor => 2);

-- An origin for each tenant, in a parallel build.
CREATE TABLE tenants WITH (parallel_workers = 2) AS
SELECT i AS id, i % 6 + 1 AS tenant, placed(i, i % 6 + 1, 1000, 1)::vector(24) AS emb
FROM generate_series(1, 15000) i;
CREATE TABLE one_tenant AS SELECT * FROM tenants WHERE tenant = 4;
CREATE INDEX tenants_ivf ON tenants USING ivf (emb, tenant ivf_partition_ops);
CREATE INDEX one_tenant_ivf ON one_tenant USING ivf (emb, tenant ivf_partition_ops);
SELECT placed_queries(4, 1000, 1) AS queries \gset
SELECT cmp_ok(pages('tenants_ivf', '<->', :'queries', 'tenant = 4'), '<=',
              1.5 * pages('one_tenant_ivf', '<->', :'queries', 'tenant = 4'), 'a tenant: pages');
SELECT cmp_ok(ann_recall_at_ten('tenants_ivf', :'queries', filter), '>=', 0.9, 'recall where ' || filter)
FROM unnest(ARRAY['tenant = 4', 'true']) filter;
SELECT ok(is_sound('tenants_ivf', 'tenant = 4'), 'tenants are sound');

-- Data that must keep one origin.
CREATE TABLE usual AS
SELECT test_vector(i, 24) AS clusters,
       test_vector(i, 2) AS plane,
       test_vector(i, 24, 60, 0.001) AS near_copies,
       test_vector(CASE WHEN i % 2 = 0 THEN i ELSE i % 6 END, 24) AS copies,
       placed(i, 1, CASE WHEN i % 2000 = 0 THEN 1000 * i ELSE 0 END, 1) AS outliers,
       placed(i, 1, 5 * (i % 2), 1) AS neighbours
FROM generate_series(1, 6000) i;
SELECT format('CREATE INDEX %1$s ON usual USING ivf (%1$s)', kind)
FROM unnest('{clusters, plane, near_copies, copies, outliers, neighbours}'::text[]) kind \gexec
SELECT is((ivf_info(indexrelid)).format_version, 1, 'one origin for ' || indexrelid::regclass)
FROM pg_index WHERE indrelid = 'usual'::regclass ORDER BY indexrelid;

SELECT * FROM finish();
