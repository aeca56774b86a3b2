
-- The planner calls this for a bound on a function of the distance, such as
-- "1 - distance > $1", to get the radius once the threshold is known.
CREATE FUNCTION ivf_radius(threshold anyelement, measure float8[]) RETURNS float8
    AS 'MODULE_PATHNAME', 'vecx_ivf_radius'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION ivf_radius(anyelement, float8[]) IS 'ivf support';
