
--
-- Inspecting and managing an index
--

-- Unlike OUT parameters, a type can gain columns while views use the function.
CREATE TYPE ivf_info_row AS (
    rows bigint,
    lists bigint,
    largest_list bigint,
    tail_rows bigint,
    dead_rows bigint,
    format_version integer,
    dimensions integer,
    metric text,
    centroids_pinned boolean,
    nlist integer,
    quantizer text,
    pq_m integer,
    store text,
    router text,
    m integer,
    ef_construction integer,
    recall_target double precision,
    nprobe integer,
    oversample integer,
    ef_search integer,
    max_scan_rows integer,
    rows_by_quantizer jsonb,
    meta_bytes bigint,
    directory_bytes bigint,
    router_bytes bigint,
    run_bytes bigint,
    tail_bytes bigint,
    row_bytes bigint,
    free_bytes bigint,
    leaked_bytes bigint,
    kept_queries integer,
    stretch_directions integer,
    maintain_on_insert boolean,
    needs_maintenance boolean,
    maintenance_due text[],
    backlog_rows bigint,
    misplaced_share double precision,
    trial_rows_reranked double precision,
    origins integer);
COMMENT ON TYPE ivf_info_row IS 'result of ivf_info()';

CREATE FUNCTION ivf_info(index regclass) RETURNS ivf_info_row
    AS 'MODULE_PATHNAME', 'vecx_ivf_info'
    LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION ivf_info(regclass) IS
    'contents, options and size of an ivf index';

CREATE TYPE ivf_last_scan_row AS (
    lists_probed bigint,
    codes_scanned bigint,
    rows_filtered bigint,
    rows_reranked bigint,
    rows_late bigint,
    pages_read bigint,
    rows_confirmed bigint,
    pages_prefetched bigint);
COMMENT ON TYPE ivf_last_scan_row IS 'result of ivf_last_scan()';

CREATE FUNCTION ivf_last_scan() RETURNS ivf_last_scan_row
    AS 'MODULE_PATHNAME', 'vecx_ivf_last_scan'
    LANGUAGE C PARALLEL RESTRICTED;
COMMENT ON FUNCTION ivf_last_scan() IS
    'work done by the last ivf scan of this connection';

CREATE FUNCTION ivf_recall(index regclass, k integer DEFAULT 10,
                           queries vector[] DEFAULT NULL)
    RETURNS double precision
    AS 'MODULE_PATHNAME', 'vecx_ivf_recall'
    LANGUAGE C PARALLEL RESTRICTED;
COMMENT ON FUNCTION ivf_recall(regclass, integer, vector[]) IS
    'recall of an ivf index against an exact search';

CREATE FUNCTION ivf_check(index regclass) RETURNS void
    AS 'MODULE_PATHNAME', 'vecx_ivf_check'
    LANGUAGE C STRICT;
COMMENT ON FUNCTION ivf_check(regclass) IS
    'verify an ivf index, and that it holds each row of its table once';

CREATE TYPE ivf_centroids_row AS (list integer, centroid vector, rows bigint);
COMMENT ON TYPE ivf_centroids_row IS 'result of ivf_centroids()';

CREATE FUNCTION ivf_centroids(index regclass) RETURNS SETOF ivf_centroids_row
    AS 'MODULE_PATHNAME', 'vecx_ivf_centroids'
    LANGUAGE C STRICT PARALLEL RESTRICTED;
COMMENT ON FUNCTION ivf_centroids(regclass) IS
    'centroids of an ivf index, with their numbers of rows';

CREATE FUNCTION ivf_compute_centroids(index regclass) RETURNS void
    AS 'MODULE_PATHNAME', 'vecx_ivf_compute_centroids'
    LANGUAGE C STRICT;
COMMENT ON FUNCTION ivf_compute_centroids(regclass) IS
    'train the centroids of an ivf index afresh';

CREATE FUNCTION ivf_set_centroids(index regclass, centroids vector[])
    RETURNS void
    AS 'MODULE_PATHNAME', 'vecx_ivf_set_centroids'
    LANGUAGE C;
COMMENT ON FUNCTION ivf_set_centroids(regclass, vector[]) IS
    'give an ivf index fixed centroids';

CREATE FUNCTION ivf_clear_centroids(index regclass) RETURNS void
    AS 'MODULE_PATHNAME', 'vecx_ivf_clear_centroids'
    LANGUAGE C STRICT;
COMMENT ON FUNCTION ivf_clear_centroids(regclass) IS
    'make an ivf index one list that is searched by brute force';
