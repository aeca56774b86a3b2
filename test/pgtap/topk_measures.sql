-- Monotone functions of the distance, as orderings and as thresholds.
\i test/lib/topk.sql
SELECT plan(588);

CREATE TABLE items AS
SELECT id, test_vector(id, 8) * array_fill(0.3, '{8}')::vector AS emb FROM generate_series(1, 3000) id;
INSERT INTO items VALUES (-1, NULL), (-2, NULL), (-3, array_fill(0, '{8}')::vector);
CREATE INDEX ON items USING ivf (emb vector_l2_ops);
CREATE INDEX ON items USING ivf (emb vector_cosine_ops);
CREATE INDEX ON items USING ivf (emb vector_ip_ops);
ANALYZE items;
SELECT quote_literal(test_vector(-1, 8) * array_fill(0.3, '{8}')::vector) AS q \gset

CREATE VIEW distances (d, rises) AS VALUES
    ('(emb <-> $1)', true), ('($1 <=> emb)', true), ('(emb <#> $1)', true),
    ('l2_distance(emb, $1)', true), ('cosine_distance(emb, $1)', true),
    ('inner_product($1, emb)', false), ('vector_l2_squared_distance(emb, $1)', true);

-- Those marked as signed are monotone for the inner product too.
CREATE VIEW functions (f, rises, signed) AS VALUES
    ('%s', true, true), ('1 + %s', true, true), ('%s - 7', true, true),
    ('%s * -1', false, true), ('-%s', false, true), ('(2 - %s) / 2', false, true),
    ('%s / -0.25', false, true), ('%s::real', true, true), ('%s::numeric', true, true),
    ('%s::numeric(9, 3)', true, true), ('round(%s * 100)', true, true),
    ('round((1 - %s)::numeric, 2)', false, true), ('trunc(%s::numeric, 2)', true, true),
    ('floor(%s * 50)', true, true), ('ceil(%s * -50)', false, true),
    ('exp(-%s)', false, true), ('0.5 ^ %s', false, true), ('%s ^ 3', true, true),
    ('cbrt(%s)', true, true), ('atan(%s)', true, true), ('tanh(%s / 10)', true, true),
    ('1 / (1 + exp(%s))', false, true), ('1 / (1 + %s)', false, false),
    ('1 / %s', false, false), ('sqrt(%s)', true, false), ('power(%s, 2)', true, false),
    ('abs(%s)', true, false), ('-ln(%s)', false, false), ('log(2, %s::numeric)', true, false);

CREATE VIEW measures AS
SELECT format(f, d) AS m, d.rises = f.rises AS rises
FROM distances d, functions f WHERE signed OR d !~ '<#>|inner'
UNION ALL VALUES ('degrees(acos(1 - (emb <=> $1)))', true), ('asin(1 - (emb <=> $1))', false),
    ('((emb <-> $1) * 1000)::int / 7 + 1', true), ('100 - ((emb <-> $1) * 90)::bigint', false);

-- Rounding makes ties, which the second key settles.
SELECT ok(top_k_is_right(format('SELECT %s, id FROM items ORDER BY 1 %s NULLS FIRST, 2 LIMIT 25', m, direction), :q)
          AND top_k_is_right(format('SELECT %s FROM items ORDER BY 1 %s NULLS LAST LIMIT 25', m, direction), :q),
          format('ORDER BY %s %s', m, direction))
FROM measures, LATERAL (SELECT CASE WHEN rises THEN 'ASC' ELSE 'DESC' END) s (direction);

-- GREATEST and LEAST turn NULL, and perhaps NaN, into numbers at either end.
SELECT ok(top_k_is_right(format('SELECT id FROM items ORDER BY %s, id LIMIT %s', m, k), :q), format('%s LIMIT %s', m, k))
FROM unnest(ARRAY['greatest(0, 1 - (emb <=> $1)) DESC', 'least(1 - (emb <=> $1), 0.9) DESC NULLS LAST',
                  'greatest(emb <=> $1, 0.1)', 'least(emb <=> $1, 1) NULLS FIRST', '1 - least(emb <=> $1, 1) DESC',
                  'greatest(0, least(1, 1 - (emb <=> $1))) DESC', 'least(1, greatest(0, 1 - (emb <=> $1))) DESC',
                  '-greatest(emb <-> $1, 0.1) DESC']) m, unnest('{25,4000}'::int[]) k;
SELECT ok(top_k_is_right(query, :q) AND (plan_of(query, :q) ~ 'Index Cond') = has_ball, 'WHERE ' || test)
FROM (VALUES ('greatest(0, 1 - (emb <=> $1)) > 0.8', true), ('greatest(0, 1 - (emb <=> $1)) >= 0', false),
             ('least(1, 1 - (emb <=> $1)) > 0.8', false), ('least(emb <=> $1, 1) < 0.2', true),
             ('least(emb <=> $1, 1) <= 1', false), ('greatest(emb <=> $1, 0) < 0.2', false)) tests (test, has_ball),
    format('SELECT id FROM items WHERE %s ORDER BY emb <=> $1, id LIMIT 4000', test) query;

SELECT ok(top_k_is_right(format('SELECT id FROM items ORDER BY %s, id LIMIT 4000', m), :q),
          'all the rows by ' || m)
FROM unnest(ARRAY['emb <=> $1', 'emb <=> $1 NULLS FIRST', '1 - (emb <=> $1) DESC',
                  '1 - (emb <=> $1) DESC NULLS LAST']) m;
SELECT ok(top_k_is_right('SELECT id, 1 - (emb <=> $1) FROM items ORDER BY 2 DESC, 1 LIMIT 9', q),
          'from a zero vector')
FROM (SELECT array_fill(0, '{8}')::vector) s (q);
SELECT ok(top_k_is_right('SELECT id, emb <-> (SELECT $1) FROM items ORDER BY 2, 1 LIMIT 9', NULL),
          'from NULL');

SELECT ok(stays_exact(format('SELECT id FROM items ORDER BY %s, id LIMIT 25', m), :q), 'exact: ' || m)
FROM unnest(ARRAY[
    'emb <-> $1 DESC', '1 - (emb <=> $1)', '(emb <-> $1) * 0', 'abs(emb <#> $1)', '(emb <#> $1) ^ 2',
    'abs((emb <-> $1) - 1)', '1 / ((emb <-> $1) - 1) DESC', '1 / (1 + (emb <#> $1)) DESC',
    'sin((emb <-> $1) * 9)', '(emb <-> $1) + id', $$(emb <-> $1) + 'Infinity'$$, '1 ^ (emb <-> $1)',
    '(emb <-> $1)::text', 'coalesce(emb <-> $1, 0)', 'emb <+> $1', 'emb <-> emb',
    '-greatest(emb <=> $1, 0.1) DESC']) m;

CREATE SCHEMA mine;
CREATE FUNCTION mine.sqrt(x float8) RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN -x; END';
CREATE FUNCTION mine.inner_product(a vector, b vector) RETURNS float8 IMMUTABLE
    LANGUAGE plpgsql AS 'BEGIN RETURN a <-> b; END';
SELECT ok(stays_exact(format('SELECT id FROM items ORDER BY %s, id LIMIT 25', m), :q),
          'a name proves nothing: ' || m)
FROM unnest(ARRAY['mine.sqrt(emb <-> $1)', 'mine.inner_product(emb, $1) DESC']) m;

-- The threshold is one row's own value, so a radius that is too small by any
-- amount loses that row.  One that is far too large reads too many.
CREATE FUNCTION bounds(m text, rises boolean, q vector) RETURNS SETOF text LANGUAGE plpgsql
SET ivf.recall_target = 1 SET enable_seqscan = off SET plan_cache_mode = auto AS $$
DECLARE
    direction text := CASE WHEN rises THEN 'ASC' ELSE 'DESC' END;
    test text := m || CASE WHEN rises THEN ' <= ' ELSE ' >= ' END;
    template text := 'SELECT id FROM items WHERE %s%s ORDER BY %s %s, id LIMIT 3000';
    threshold text;
    type text;
    query text;
    expected text[];
BEGIN
    EXECUTE format('SELECT m::text, pg_typeof(m) FROM (SELECT %s FROM items WHERE id > 0) s (m)
                    ORDER BY s.m %s OFFSET 20', m, direction) INTO threshold, type USING q;
    query := format(template, test, format('%L::%s', threshold, type), m, direction);
    expected := exact_rows(query, q);
    RETURN NEXT ok(cardinality(expected) > 20 AND top_k_rows(query, q) = expected
                   AND top_k_counter('Rows Discarded', query, q) < 5, 'WHERE ' || test || 'a constant');

    query := replace(query, ' LIMIT 3000', '');
    RETURN NEXT ok(plan_of(query, q) ~ 'Index Cond: \(emb ~?<<' AND stays_exact(query, q), 'without a LIMIT');

    query := generic('vector, ' || type, format(template, test, '$2', m, direction), q::text, threshold);
    RETURN NEXT ok(top_k_rows(query) = expected AND top_k_counter('Rows Discarded', query) < 5,
                   'with a parameter');
END $$;
SELECT bounds(m, rises, :q) FROM measures WHERE m !~ '_distance';
RESET plan_cache_mode;

SET ivf.recall_target = 1;
SET enable_seqscan = off;
SELECT is(top_k_rows(generic('vector, numeric', format(query, '$2'), :q, threshold)),
          exact_rows(format(query, quote_nullable(threshold) || '::numeric'), :q),
          format('%s with %L', test, threshold))
FROM unnest(ARRAY['(emb <=> $1)::numeric < %s', '%s <= (1 - (emb <=> $1))::numeric']) test,
    format('SELECT id FROM items WHERE %s ORDER BY emb <=> (SELECT $1), id LIMIT 4000', test) query,
    unnest('{NaN,Infinity,-Infinity,1e400,-1e400,1e-400,0}'::text[]) threshold;
RESET plan_cache_mode;

-- The products overflow both ways, and their sum is NaN.
INSERT INTO items VALUES (-4, '[3e38,-3e38,3e38,-3e38,3e38,-3e38,3e38,-3e38]');
SELECT is(top_k_rows('SELECT id FROM items WHERE inner_product(emb, $1) > 1e9
                      ORDER BY inner_product(emb, $1) DESC LIMIT 5', array_fill(9, '{8}')::vector),
          '{(-4)}', 'a NaN inner product passes a lower limit');

SELECT ok(plan_of(query, :q) ~ 'Index Cond: .*emb ~?<<' AND top_k_is_right(query, :q), 'the index tests ' || test)
FROM unnest(ARRAY['emb <=> (SELECT test_vector(-38, 8)) < 0.3', '1 - (emb <=> (SELECT test_vector(-38, 8))) > 0.7',
                  'emb <=> $1 BETWEEN 0.05 AND 0.2']) test,
    format('SELECT id FROM items WHERE %s ORDER BY emb <=> $1, id LIMIT 30', test) query;
SELECT ok(plan_of(query, :q) ~ 'Index Cond: \(emb <<=>> ANY' AND top_k_is_right(query, :q), 'and an array of balls')
FROM format('SELECT id FROM items WHERE emb <<=>> ANY (%L::vector_ball[]) ORDER BY emb <=> $1, id LIMIT 300',
            ARRAY[(test_vector(-2, 8), 0.1), NULL, (NULL, 1), (test_vector(-3, 8), 0.1)]::vector_ball[]) query;

RESET enable_seqscan;
SELECT is(uses_no_ivf(format('SELECT count(*) FROM items WHERE emb <=> $1 < %s', radius), :q), is_wide,
          format('the statistics tell whether a radius of %s is worth the index', radius))
FROM (VALUES (0.1, false), (1.2, true)) radii (radius, is_wide);

SELECT throws_ok($$SELECT ivf_radius('1'::text, '{0,2}')$$, '42804');
SELECT throws_ok(format('SELECT ivf_radius(1, %L)', measure), '22023', NULL, 'ivf_radius() refuses ' || measure)
FROM unnest(ARRAY['{}', '{0}', '{2,0}', '{NaN,2}', '{0,NULL}', '{0,2,1}', '{0,2,99,1,0}', '{0,2,NaN,1,0}']) measure;

SELECT * FROM finish();
