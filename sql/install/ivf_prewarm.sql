
CREATE FUNCTION ivf_prewarm(index regclass) RETURNS bigint
    AS 'MODULE_PATHNAME', 'vecx_ivf_prewarm'
    LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION ivf_prewarm(regclass) IS
    'load what every search of an ivf index reads into shared buffers';
