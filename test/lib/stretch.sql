-- Rows and queries that call for a stretch (src/quant/stretch.h).  Load helpers.sql first.

-- Like test_vector(), but the rows hardly differ in their first two elements.
CREATE FUNCTION flat_vector(id bigint, dims int) RETURNS vector IMMUTABLE STRICT
    RETURN test_vector(id, dims)
        * ('{0.01, 0.01}'::real[] || array_fill(1::real, ARRAY[dims - 2]))::vector;

-- Queries that are huge in just those elements.  Calls that differ in seed share none.
CREATE FUNCTION offset_queries(n int, dims int, seed int DEFAULT 0)
    RETURNS vector[] IMMUTABLE STRICT
    RETURN ARRAY(
        SELECT test_vector(-id, dims)
            + (ARRAY[200 + 60 * noise(id, -1), 80 * noise(id, -2)]
               || array_fill(0::float8, ARRAY[dims - 2]))::vector
        FROM generate_series(seed * 10000 + 1, seed * 10000 + n) id);

-- The mean number of rows that these searches re-rank.
CREATE FUNCTION reranked(index regclass, query text, queries vector[])
RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE
    q vector;
    total float8 := 0;
BEGIN
    FOREACH q IN ARRAY queries LOOP
        PERFORM index_rows(index, query, q);
        total := total + (ivf_last_scan()).rows_reranked;
    END LOOP;
    RETURN total / cardinality(queries);
END $$;
