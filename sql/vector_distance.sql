--
-- Distances at the edges of their ranges
--
SELECT a, b, a <-> b AS l2, a <=> b AS cosine, a <#> b AS neg_ip, a <+> b AS l1
FROM (VALUES
    ('[3,0]'::vector, '[0,4]'::vector),
    ('[3,4]', '[3,4]'),
    ('[3,4]', '[6,8]'),
    ('[3,4]', '[-3,-4]'),
    ('[3,4]', '[0,0]'),
    ('[0]', '[0]'),
    ('[1]', NULL),
    -- sums are kept in single precision, so they overflow and vanish
    ('[3e38]', '[-3e38]'),
    ('[3e38]', '[3e38]'),
    ('[1e-30]', '[1e-30]')) pair(a, b);

SELECT l2_distance(a, b), vector_l2_squared_distance(a, b), l1_distance(a, b),
    inner_product(a, b), vector_negative_inner_product(a, b),
    round(cosine_distance(a, b)::numeric, 6) AS cosine_distance
FROM (VALUES ('[1,2,2]'::vector, '[3,0,1]'::vector)) pair(a, b);

-- The cosine is clamped: here a norm vanishes while the product does not
SELECT '[1e-30]'::vector <=> '[1]' AS same, '[1e-30]'::vector <=> '[-1]' AS opposite;

-- The norm neither overflows nor vanishes
SELECT v, vector_dims(v), vector_norm(v)::real
FROM unnest('{"[3,4]","[0]","[3e37,4e37]","[0,-1e-30,0]"}'::vector[]) v;

SELECT '[1,2]'::vector <-> '[1]';
\echo :LAST_ERROR_SQLSTATE
SELECT '[1]'::vector <=> '[1,2]';
SELECT '[1]'::vector <#> '[1,2]';
SELECT '[1]'::vector <+> '[1,2]';
