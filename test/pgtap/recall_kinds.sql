-- With no option and no call, recall_target holds on rows and queries that mislead calibration.
\i test/lib/helpers.sql
\i test/lib/kinds.sql
SELECT plan(21);
SET max_parallel_maintenance_workers = 0;
SET enable_sort = off;
SELECT quote_literal(smooth_queries(1, 300, 64)) AS queries \gset

CALL load_kind('SELECT i, 0, smooth_vector(i, 64) FROM generate_series(1, 12000) i');
SELECT ok(recall BETWEEN 0.93 AND 0.98, 'queries like the rows get no more than they ask for: ' || recall)
FROM recall_at(0.95, '<->', :queries) recall;

-- A row's ten nearest are its own copies, which a new query does not have.
CALL load_kind('SELECT i, 0, copied_vector(i, 64, 0.05) FROM generate_series(0, 17999) i');
SELECT cmp_ok(recall_at(target, '<->', :queries), '>=', target - 0.02, 'near copies at ' || target)
FROM unnest('{0.9,0.95,0.99}'::float8[]) target;
SET ivf.recall_target = 0.8;
SELECT ok(abs(said - measured) <= 0.025, format('ivf_recall says %s of near copies that have %s', said, measured))
FROM ivf_recall('items_idx') said, recall_at(0.8, '<->', smooth_queries(1, 1000, 64)) measured;
RESET ivf.recall_target;

CALL load_kind('SELECT i, 0, copied_vector(i, 64, 0.5) FROM generate_series(0, 17999) i', 'emb vector_cosine_ops');
SELECT cmp_ok(recall_at(0.95, '<=>', :queries), '>=', 0.93::float8, 'groups that are no tighter than a list');

-- Rows are in one orthant, and queries are not.
CALL load_kind('SELECT i, 0, l2_normalize(ARRAY(SELECT abs(x) FROM unnest(test_vector(i, 64, 300, 1)::real[]) x)::vector)
                FROM generate_series(1, 12000) i', 'emb vector_ip_ops');
SELECT quote_literal(test_queries(200, 64, 300, 1)) AS signed \gset
SELECT cmp_ok(recall_at(target, '<#>', :signed), '>=', target - 0.02, 'signed queries at ' || target)
FROM unnest('{0.9,0.95}'::float8[]) target;

-- The self-check opens many of these searches' lists.
\set search '''SELECT id FROM items ORDER BY emb <#> $1'''
SELECT ok(bool_and(page_is_slice('items_idx', :search, skip, size, q)), format('a page of %s after %s', size, skip))
FROM unnest((:signed::vector[])[1:40]) q, (VALUES (3, 4), (10, 10), (17, 30)) pages (skip, size)
GROUP BY skip, size ORDER BY skip;
SELECT ok(bool_and(index_rows('items_idx', :search || ' LIMIT 10', q) = index_rows('items_idx', :search || ' LIMIT 10', q)),
          'a search gives the same rows again')
FROM unnest((:signed::vector[])[1:40]) q;

-- Zeros keep the guard, which goes by the number of dimensions, from opening most lists.
CREATE FUNCTION scaled(v vector, factor float8) RETURNS vector IMMUTABLE
    RETURN v * array_fill(factor, ARRAY[vector_dims(v)])::vector;
CREATE FUNCTION padded(v vector) RETURNS vector IMMUTABLE RETURN v || array_fill(0, '{320}')::vector;
SELECT quote_literal(ARRAY(SELECT padded(q) FROM unnest(:queries::vector[]) q)) AS padded \gset

-- Nearly all trials are in tenant 0, whose clusters need next to no threshold.
CALL load_kind('SELECT i, 0, padded(test_vector(i, 64, 40, 0.02)) FROM generate_series(1, 25000) i
                UNION ALL SELECT -i, 1, padded(smooth_vector(i, 64)) FROM generate_series(1, 2500) i',
               'emb, tenant ivf_partition_ops');
SELECT cmp_ok(recall_at(0.95, '<->', :padded, 'tenant = 1'), '>=', 0.93::float8, 'a small tenant beside an easy one');

CALL load_kind('SELECT i, 0, padded(test_vector(i, 64, 230, 0.5)) FROM generate_series(1, 30000) i');
SELECT cmp_ok(recall_at(0.95, '<->', ARRAY(SELECT avg(emb) FROM items WHERE id < 2400 GROUP BY id / 8)),
              '>=', 0.93::float8, 'means of rows, which lie between the clusters');

-- Twenty rows at the centroid of a very wide list are the nearest to every short query.
CREATE FUNCTION plain_noise(id int) RETURNS vector IMMUTABLE
    RETURN ARRAY(SELECT noise(id, d) FROM generate_series(1, 128) d)::vector;
CALL load_kind('SELECT i, 0, plain_noise(i) FROM generate_series(1, 5000) i');
SELECT array_agg(centroid) || scaled(plain_noise(0), 0.7) AS centroids FROM ivf_centroids('items_idx') \gset
INSERT INTO items
SELECT -i, 0, scaled(plain_noise(0), 0.7) + scaled(plain_noise(-i), CASE WHEN i <= 20 THEN 0.01 ELSE 3 END)
FROM generate_series(1, 400) i;
SELECT FROM ivf_set_centroids('items_idx', :'centroids') \gset
SELECT cmp_ok(bulk_recall('items_idx', 'SELECT id FROM items ORDER BY emb <-> a.q LIMIT 10',
                          ARRAY(SELECT scaled(plain_noise(i), 0.2) FROM generate_series(-1050, -1001) i)),
              '>=', 0.93::float8, 'a dense core in a wide list');

-- As lists multiply, thresholds of 0 stop being enough.
CALL load_kind('SELECT 0, 0, test_vector(0, 24, 1, 1)');
INSERT INTO items SELECT i, 0, test_vector(i, 24, 1, 1) FROM generate_series(1, 24000) i;
ANALYZE items;
SELECT quote_literal(test_queries(200, 24, 1, 1)) AS uniform \gset
SELECT cmp_ok(recall_at(0.95, '<->', :uniform), '>=', 0.93::float8, 'an index that has grown from one row');
VACUUM items;
SELECT ok(recall BETWEEN 0.93 AND 0.98, 'and after a VACUUM: ' || recall) FROM recall_at(0.95, '<->', :uniform) recall;

-- Each partition has only a few of the ten nearest.
CALL load_kind('SELECT i, 0, l2_normalize(smooth_vector(i, 64)) FROM generate_series(1, 30000) i');
CREATE FUNCTION partitioned_recall(parts int, class text, operator text, queries vector[]) RETURNS float8
LANGUAGE plpgsql SET client_min_messages = warning AS $$
BEGIN
    DROP TABLE IF EXISTS whole;
    CREATE TABLE whole (LIKE items) PARTITION BY HASH (id);
    FOR i IN 0 .. parts - 1 LOOP
        EXECUTE format('CREATE TABLE part_%s PARTITION OF whole FOR VALUES WITH (MODULUS %s, REMAINDER %1$s)', i, parts);
    END LOOP;
    INSERT INTO whole TABLE items;
    EXECUTE format('CREATE INDEX ON whole USING ivf (emb %s)', class);
    ANALYZE whole;
    RETURN bulk_recall(to_regclass('part_0_emb_idx'),
                       format('SELECT id FROM whole ORDER BY emb %s a.q LIMIT 10', operator), queries);
END $$;
SELECT cmp_ok(partitioned_recall(parts, class, operator, (:queries::vector[])[1:150]), '>=', 0.93::float8,
              format('%s over %s partitions', operator, parts))
FROM (VALUES ('vector_l2_ops', '<->'), ('vector_ip_ops', '<#>')) metrics (class, operator), unnest('{3,12}'::int[]) parts;

SELECT * FROM finish();
