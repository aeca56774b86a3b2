# TYPE is a vector type.

-- This stands for a lower limit on the inner product, which NaN passes.
CREATE FUNCTION inner_product_within_or_nan(@TYPE@, @TYPE@_ball) RETURNS boolean
    LANGUAGE SQL IMMUTABLE STRICT PARALLEL SAFE
    RETURN CASE WHEN ($1 <#> ($2).center) = 'NaN'::float8 THEN '-Infinity'::float8
        ELSE $1 <#> ($2).center END <= ($2).radius;
COMMENT ON FUNCTION inner_product_within_or_nan(@TYPE@, @TYPE@_ball) IS
    'negative inner product is at most the radius, or NaN';
CREATE OPERATOR ~<<#>> (
    LEFTARG = @TYPE@, RIGHTARG = @TYPE@_ball,
    FUNCTION = inner_product_within_or_nan);
COMMENT ON OPERATOR ~<<#>> (@TYPE@, @TYPE@_ball) IS
    'negative inner product is at most the radius, or NaN';
ALTER OPERATOR FAMILY @TYPE@_ip_ops USING ivf ADD
    OPERATOR 5 ~<<#>> (@TYPE@, @TYPE@_ball);
