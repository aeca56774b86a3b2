
CREATE FUNCTION ivf_maintain(index regclass) RETURNS bigint
    AS 'MODULE_PATHNAME', 'vecx_ivf_maintain'
    LANGUAGE C STRICT;
COMMENT ON FUNCTION ivf_maintain(regclass) IS
    'do the maintenance that an ivf index is due';
