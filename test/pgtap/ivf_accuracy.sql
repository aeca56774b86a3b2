-- Recall with no option set: each metric, each instruction set, and the least
-- and greatest number of dimensions.
\i test/lib/helpers.sql
SELECT * FROM no_plan();

CREATE TABLE metrics (class text, op text);
INSERT INTO metrics
VALUES ('vector_l2_ops', '<->'), ('vector_cosine_ops', '<=>'), ('vector_ip_ops', '<#>');

CREATE FUNCTION reindex_with(class text) RETURNS void LANGUAGE plpgsql
SET client_min_messages = warning AS $$
BEGIN
    DROP INDEX IF EXISTS items_idx;
    EXECUTE format('CREATE INDEX items_idx ON items USING ivf (emb %s)', class);
    PERFORM ivf_check(to_regclass('items_idx'));
END $$;

-- Distances stand for rows, so that it does not matter which of equals is found.
CREATE FUNCTION top(op text) RETURNS text
    RETURN format('SELECT emb %s $1 FROM items ORDER BY 1 LIMIT 10', op);

CREATE FUNCTION recall_with(class text, op text, queries vector[]) RETURNS float8
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reindex_with(class);
    RETURN recall_of(to_regclass('items_idx'), top(op), queries);
END $$;

-- Lengths vary threefold, so that the metrics disagree.
CREATE TABLE items (emb vector);
INSERT INTO items
SELECT ARRAY(SELECT x * (1 + noise(i, -1) / 2)
             FROM unnest(test_vector(i, 48, 200, 1)::real[]) x)
FROM generate_series(1, 10000) i;

SELECT cmp_ok(recall_with(class, op, test_queries(200, 48, 200, 1)), '>=',
    0.93::float8, class || ': recall of held-out queries') FROM metrics;

CREATE FUNCTION is_available(level text) RETURNS boolean
LANGUAGE plpgsql SET ivf.simd = 'auto' AS $$
BEGIN
    PERFORM set_config('ivf.simd', level, true);
    RETURN true;
EXCEPTION WHEN invalid_parameter_value THEN
    RETURN false;
END $$;

CREATE TABLE levels AS
SELECT level FROM unnest('{scalar,avx2,avx512,neon}'::text[]) level
WHERE is_available(level);
SELECT ok(current_setting('ivf.simd') IN (TABLE levels)
    AND (current_setting('ivf.simd') <> 'scalar' OR count(*) = 1),
    'the default is a SIMD level, if there is one') FROM levels;

-- A standby may search with another level than the one that wrote the index.
CREATE FUNCTION with_level(level text, class text, op text) RETURNS SETOF text
LANGUAGE plpgsql AS $$
DECLARE
    queries vector[] := test_queries(20, 67);
BEGIN
    PERFORM set_config('ivf.simd', level, true);
    RETURN NEXT is(current_setting('ivf.simd'), level, level || ' is in use');
    RETURN NEXT cmp_ok(recall_with(class, op, queries), '>=', 0.9::float8,
                       format('%s builds and searches %s', level, class));
    PERFORM set_config('ivf.simd',
        CASE level WHEN 'scalar' THEN 'auto' ELSE 'scalar' END, true);
    PERFORM ivf_check(to_regclass('items_idx'));
    RETURN NEXT cmp_ok(recall_of(to_regclass('items_idx'), top(op), queries), '>=',
                       0.9::float8, 'and another level reads that index');
END $$;

SET enable_sort = off;
SET jit = off;
DROP INDEX items_idx;
TRUNCATE items;
INSERT INTO items SELECT test_vector(i, 67) FROM generate_series(1, 3000) i;
SELECT with_level(level, class, op) FROM levels, metrics;

TRUNCATE items;
INSERT INTO items SELECT test_vector(i, 1) FROM generate_series(1, 3000) i;
SELECT cmp_ok(recall_with(class, op, test_queries(30, 1)), '>=', 0.93::float8,
    class || ': 1 dimension') FROM metrics;

DROP INDEX items_idx;
TRUNCATE items;
INSERT INTO items SELECT test_vector(i, 16000, 5) FROM generate_series(1, 200) i;
SELECT cmp_ok(recall_with(class, op, test_queries(5, 16000, 5)), '>=',
    0.9::float8, class || ': 16,000 dimensions') FROM metrics;
SELECT cmp_ok(lists, '>', 1::bigint, 'in several lists') FROM ivf_info('items_idx');

INSERT INTO items SELECT test_vector(i, 16000, 5) FROM generate_series(201, 260) i;
SELECT ok(same_as_exact('items_idx', 'SELECT emb <#> $1 FROM items ORDER BY 1 LIMIT 1',
    test_vector(260, 16000, 5)), 'an inserted vector of that length is found');
SELECT lives_ok($$SELECT ivf_check('items_idx')$$, 'and the index is sound');

-- Squares of these overflow and underflow single precision.
DROP INDEX items_idx;
TRUNCATE items;
INSERT INTO items
SELECT ARRAY[noise(i, 1) * size, noise(i, 2) * size, noise(i, 3) * size]
FROM generate_series(1, 1000) i, unnest('{1e-25,1,1e14,3e38}'::float8[]) size;
SELECT cmp_ok(recall_with(class, op, test_queries(20, 3)
        || '{"[3e38,-3e38,1]","[1e-25,0,1e-25]","[1e14,1e13,0]"}'),
    '>=', 0.93::float8, class || ': tiny and huge elements') FROM metrics;

SELECT * FROM finish();
