
CREATE FUNCTION ivf_calibrate(index regclass, queries vector[]) RETURNS void
    AS 'MODULE_PATHNAME', 'vecx_ivf_calibrate'
    LANGUAGE C;
COMMENT ON FUNCTION ivf_calibrate(regclass, vector[]) IS
    'fit an ivf index to a sample of real queries';
