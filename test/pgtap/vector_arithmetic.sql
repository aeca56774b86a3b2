-- Distances agree with plain SQL over arrays, however the vectors are stored.
BEGIN;
SELECT plan(12);
SELECT setseed(0.25) \gset

CREATE FUNCTION random_array(dim integer) RETURNS real[] LANGUAGE sql AS
$$ SELECT array_agg((random() * 2 - 1)::real) FROM generate_series(1, dim) $$;

-- Short headers end at 30 dimensions, and the last sizes are TOASTed.
CREATE TABLE pairs (dim integer, x real[], y real[], a vector, b vector);
INSERT INTO pairs
SELECT dim, random_array(dim), random_array(dim)
FROM (SELECT generate_series(1, 130) UNION ALL
      VALUES (384), (768), (1537), (15999), (16000)) sizes(dim);
UPDATE pairs SET a = x, b = y;

CREATE TABLE answers AS
SELECT * FROM pairs, LATERAL (
    SELECT sum((p - q) ^ 2) AS l2_squared, sum(abs(p - q)) AS l1,
        sum(p * q) AS dot, sqrt(sum(p * p)) AS norm_a, sqrt(sum(q * q)) AS norm_b
    FROM unnest(x::float8[], y::float8[]) element(p, q)) sums;

SELECT is_empty('SELECT dim FROM answers WHERE (' || claim || ') IS NOT TRUE', claim)
FROM unnest(ARRAY[
    'a::real[] = x',
    'a::text = translate(x::text, ''{}'', ''[]'')',
    'vector_dims(a) = dim',
    'abs(vector_norm(a) - norm_a) <= 1e-12 * norm_a',
    'abs(vector_l2_squared_distance(a, b) - l2_squared) <= 1e-5 * l2_squared',
    'abs((a <-> b) - sqrt(l2_squared)) <= 1e-5 * sqrt(l2_squared)',
    'abs((a <+> b) - l1) <= 1e-5 * l1',
    'abs((a <#> b) + dot) <= 1e-5 * norm_a * norm_b',
    'abs((a <=> b) - (1 - dot / norm_a / norm_b)) <= 1e-5',
    '(a <=> a) = 0 AND (a <-> a) = 0',
    -- The operators are declared to commute, so the bits must agree.
    '(a <-> b, a <=> b, a <#> b, a <+> b) = (b <-> a, b <=> a, b <#> a, b <+> a)'
    ]) claim;

SELECT is(pg_column_size('[1,2,3]'::vector), 8 + 3 * 4, 'size of a datum');

SELECT * FROM finish();
ROLLBACK;
