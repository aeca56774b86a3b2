-- Kinds of rows and queries on which recall_target is hard to keep.  Load helpers.sql first.

-- A vector with no cluster, whose elements vary less and less, as an embedding's do.
CREATE FUNCTION smooth_vector(id bigint, dims int) RETURNS vector IMMUTABLE STRICT
    RETURN ARRAY(SELECT noise(id, d) / d ^ 0.6::float8 FROM generate_series(1, dims) d)::vector;

CREATE FUNCTION smooth_queries(first int, n int, dims int) RETURNS vector[] IMMUTABLE STRICT
    RETURN ARRAY(SELECT smooth_vector(-i, dims) FROM generate_series(first, first + n - 1) i);

-- One of twelve copies of a vector, each off by the given share of its length.
CREATE FUNCTION copied_vector(id bigint, dims int, share float8) RETURNS vector IMMUTABLE STRICT
    RETURN smooth_vector(id / 12, dims)
        + ARRAY(SELECT share * noise(id, -d) * 2 / sqrt(dims) FROM generate_series(1, dims) d)::vector;

-- Makes a table and its index afresh.  The rows are a query's (id, tenant, emb).
CREATE PROCEDURE load_kind(rows text, columns text DEFAULT 'emb') LANGUAGE plpgsql
SET client_min_messages = warning AS $$
BEGIN
    DROP TABLE IF EXISTS items;
    EXECUTE format('CREATE TABLE items (id, tenant, emb) WITH (autovacuum_enabled = off) AS %s', rows);
    EXECUTE format('CREATE INDEX items_idx ON items USING ivf (%s)', columns);
    ANALYZE items;
END $$;

-- recall_of() for many queries, which it asks in one statement.  search has a.q for the query.
CREATE FUNCTION bulk_recall(index regclass, search text, queries vector[]) RETURNS float8
LANGUAGE plpgsql SET enable_sort = off SET jit = off AS $$
DECLARE
    query text := format('SELECT a.n, hit.id FROM asked a, LATERAL (%s) hit', search);
    exact text[];
    found text[];
BEGIN
    CREATE TEMP TABLE asked AS SELECT n, q FROM unnest(queries) WITH ORDINALITY AS a (q, n);
    ANALYZE asked;
    found := index_rows(index, query);
    exact := exact_rows(query);
    DROP TABLE asked;
    RETURN (SELECT count(*) FROM (SELECT unnest(found) INTERSECT SELECT unnest(exact)) hits)
        / cardinality(exact)::float8;
END $$;

-- The recall of a search of items at a target; an error if it opens every list.
CREATE FUNCTION recall_at(target float8, operator text, queries vector[], filter text DEFAULT 'true')
RETURNS float8 LANGUAGE plpgsql SET enable_sort = off SET ivf.recall_target = 0.95 AS $$
DECLARE
    search text := format('SELECT id FROM items WHERE %s ORDER BY emb %s $1 LIMIT 10', filter, operator);
BEGIN
    PERFORM set_config('ivf.recall_target', target::text, true);
    IF NOT stops_early(to_regclass('items_idx'), search, queries) THEN
        RAISE 'every search opened all the lists';
    END IF;
    RETURN bulk_recall(to_regclass('items_idx'), replace(search, '$1', 'a.q'), queries);
END $$;
