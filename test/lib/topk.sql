-- Helpers for tests of the top-k node.  Queries are as in helpers.sql.
\i test/lib/helpers.sql
SET jit = off;
SET max_parallel_workers_per_gather = 0;

CREATE FUNCTION has_top_k(query text, q vector DEFAULT NULL) RETURNS boolean
    RETURN plan_of(query, q) LIKE '%Custom Scan (IvfTopK)%';

-- The rows under the caller's settings; an error if the plan has no top-k node.
CREATE FUNCTION top_k_rows(query text, q vector DEFAULT NULL) RETURNS text[]
LANGUAGE plpgsql AS $$
BEGIN
    IF NOT has_top_k(query, q) THEN
        RAISE 'the plan has no top-k node' USING DETAIL = query || E'\n' || plan_of(query, q);
    END IF;
    RETURN rows_of(query, q);
END $$;

-- A counter of EXPLAIN ANALYZE, summed over the plan's top-k nodes.  NULL if there is none.
CREATE FUNCTION top_k_counter(counter text, query text, q vector DEFAULT NULL) RETURNS bigint
    RETURN (SELECT sum((node ->> counter)::bigint)
            FROM jsonb_path_query(plan_of(query, q, 'ANALYZE, FORMAT JSON')::jsonb,
                                  'strict $.** ? (@."Custom Plan Provider" == "IvfTopK")') node);

-- The pages of shared buffers that a query reads.
CREATE FUNCTION pages_of(query text, q vector DEFAULT NULL) RETURNS bigint
    RETURN (SELECT (plan ->> 'Shared Hit Blocks')::bigint + (plan ->> 'Shared Read Blocks')::bigint
            FROM jsonb_path_query_first(plan_of(query, q, 'ANALYZE, BUFFERS, FORMAT JSON')::jsonb,
                                        '$[0].Plan') plan);

-- Does the node give SQL's own answer from exact scans, and without its fallback?
CREATE FUNCTION top_k_is_right(query text, q vector DEFAULT NULL) RETURNS boolean
    SET ivf.recall_target = 1 SET enable_seqscan = off SET enable_bitmapscan = off
    RETURN top_k_rows(query, q) = exact_rows(query, q)
        AND top_k_counter('Fallbacks', query, q) = 0;

-- Is a query exact, with settings under which an approximate search finds little?
CREATE FUNCTION stays_exact(query text, q vector DEFAULT NULL) RETURNS boolean
    SET ivf.nprobe = 1 SET ivf.oversample = 1 SET enable_seqscan = off
    RETURN NOT has_top_k(query, q) AND rows_of(query, q) = exact_rows(query, q);

-- A call of the prepared statement "statement", which keeps its generic plan.
CREATE FUNCTION generic(types text, query text, VARIADIC arguments text[]) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_prepared_statements WHERE name = 'statement') THEN
        DEALLOCATE statement;
    END IF;
    EXECUTE format('PREPARE statement (%s) AS %s', types, query);
    PERFORM set_config('plan_cache_mode', 'force_generic_plan', false);
    RETURN format('EXECUTE statement (%s)',
                  (SELECT string_agg(quote_nullable(one), ', ') FROM unnest(arguments) one));
END $$;
