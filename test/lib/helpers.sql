-- Data and comparisons for tests of the index.  This is plain SQL:
--
--   pgTAP       \i test/lib/helpers.sql
--   pg_regress  the same after \set ECHO none, in a transaction that rolls back
--   TAP         $node->safe_psql($db, slurp_file('test/lib/helpers.sql'))
--
-- A "query" is the text of a SELECT, in which $1 stands for the vector q.

-- A number in [-1, 1) that depends on nothing but the arguments.
CREATE FUNCTION noise(key bigint, seed bigint) RETURNS float8
    IMMUTABLE PARALLEL SAFE
    RETURN hashint8extended(key, seed) / 9223372036854775808::float8;

-- The id-th vector of a fixed population.  Its cluster is id % clusters, and
-- clusters overlap more as spread grows.  Negative ids make held-out queries.
CREATE FUNCTION test_vector(id bigint, dims int, clusters int DEFAULT 37,
                            spread float8 DEFAULT 0.6, seed int DEFAULT 0)
    RETURNS vector IMMUTABLE STRICT PARALLEL SAFE
    RETURN ARRAY(
        SELECT noise(d, (seed::bigint << 32) + abs(id) % clusters)
            + spread * noise(-d, (seed::bigint << 32) + id)
        FROM (SELECT generate_series(1, dims::bigint)) AS dimensions (d)
    )::vector;

CREATE FUNCTION test_queries(n int, dims int, clusters int DEFAULT 37,
                             spread float8 DEFAULT 0.6, seed int DEFAULT 0)
    RETURNS vector[] IMMUTABLE STRICT
    RETURN ARRAY(SELECT test_vector(-i, dims, clusters, spread, seed)
                 FROM generate_series(1, n) i);

-- Under scripts/test-checked --discard, a query under test loses its caches at every
-- chance until the loop has fetched its first ten rows.  After that, the loop's own body
-- would be planned again for each row.  Tests that run thousands are sampled.
CREATE FUNCTION discard_caches(level int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    queries int;
BEGIN
    IF current_setting('test.discard', true) = 'on' THEN
        queries := current_setting('test.queries')::int + level;
        PERFORM set_config('test.queries', queries::text, false);
        IF queries <= 50 OR queries % 97 = 0 THEN
            -- Taking a lock is the first chance.
            PERFORM set_config('debug_discard_caches', level::text, true), pg_relation_size('pg_am');
        END IF;
    END IF;
END $$;

-- The result, a row as text per element, in the order of arrival.
CREATE FUNCTION rows_of(query text, q vector DEFAULT NULL) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
    item record;
    items text[] := '{}';
BEGIN
    PERFORM discard_caches(1);
    FOR item IN EXECUTE query USING q LOOP
        IF items = '{}' THEN
            PERFORM discard_caches(0);
        END IF;
        items := items || item::text;
    END LOOP;
    PERFORM discard_caches(0);
    RETURN items;
END $$;

CREATE FUNCTION plan_of(query text, q vector DEFAULT NULL,
                        options text DEFAULT 'COSTS OFF') RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    line text;
    plan text;
BEGIN
    PERFORM discard_caches(1);
    FOR line IN EXECUTE format('EXPLAIN (%s) %s', options, query) USING q LOOP
        PERFORM discard_caches(0);
        plan := concat_ws(E'\n', plan, line);
    END LOOP;
    RETURN plan;
END $$;

-- The ivf indexes that the plan scans.  Indexes are told apart by name alone.
CREATE FUNCTION ivf_indexes_of(query text, q vector DEFAULT NULL)
    RETURNS regclass[] SET test.discard = off
    RETURN ARRAY(
        SELECT DISTINCT c.oid::regclass
        FROM jsonb_path_query(plan_of(query, q, 'FORMAT JSON')::jsonb,
                              'strict $.**."Index Name"') AS found
            JOIN pg_class c ON c.relname = found #>> '{}'
            JOIN pg_am am ON am.oid = c.relam AND am.amname = 'ivf');

CREATE FUNCTION uses_index(index regclass, query text, q vector DEFAULT NULL)
    RETURNS boolean
    RETURN ivf_indexes_of(query, q) @> ARRAY[index];

CREATE FUNCTION uses_no_ivf(query text, q vector DEFAULT NULL) RETURNS boolean
    RETURN cardinality(ivf_indexes_of(query, q)) = 0;

-- A top-k node may give up its search and finish with a sequential scan, whose
-- rows would pass any check of the index.  This leaves it no such scan.
CREATE FUNCTION searched_rows(query text, q vector DEFAULT NULL) RETURNS text[]
    SET enable_seqscan = off SET jit = off
    RETURN rows_of(query, q);

-- The result of the index; an error if the caller's settings do not choose it.
CREATE FUNCTION index_rows(index regclass, query text, q vector DEFAULT NULL)
RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
    IF NOT uses_index(index, query, q) THEN
        RAISE 'the plan does not use %', index
            USING DETAIL = query || E'\n' || plan_of(query, q);
    END IF;
    RETURN searched_rows(query, q);
END $$;

-- The result of sequential scans.
CREATE FUNCTION exact_rows(query text, q vector DEFAULT NULL) RETURNS text[]
LANGUAGE plpgsql
SET enable_seqscan = on SET enable_sort = on SET enable_indexscan = off
SET enable_indexonlyscan = off SET enable_bitmapscan = off SET test.discard = off AS $$
BEGIN
    IF NOT uses_no_ivf(query, q) THEN
        RAISE 'the plan is not exact'
            USING DETAIL = query || E'\n' || plan_of(query, q);
    END IF;
    RETURN rows_of(query, q);
END $$;

-- The same rows in the same order.  Where rows may tie, select the distance.
CREATE FUNCTION same_as_exact(index regclass, query text, q vector DEFAULT NULL)
    RETURNS boolean
    RETURN index_rows(index, query, q) = exact_rows(query, q);

CREATE FUNCTION sorted(items anyarray) RETURNS anyarray
LANGUAGE sql IMMUTABLE AS 'SELECT ARRAY(SELECT unnest(items) ORDER BY 1)';

-- The same rows, each as often, in any order.
CREATE FUNCTION same_rows_as_exact(index regclass, query text,
                                   q vector DEFAULT NULL) RETURNS boolean
    RETURN sorted(index_rows(index, query, q)) = sorted(exact_rows(query, q));

-- Is a page the rows that a LIMIT to its end has, and one to its start lacks?
-- The query has no LIMIT, and its rows differ.
CREATE FUNCTION page_is_slice(index regclass, query text, skip int, size int,
                              q vector) RETURNS boolean
    RETURN sorted(index_rows(index, format('%s LIMIT %s', query, skip), q)
            || index_rows(index, format('%s LIMIT %s OFFSET %s', query, size, skip), q))
        = sorted(index_rows(index, format('%s LIMIT %s', query, skip + size), q));

-- The share of all the exact answers' rows that the index returns too.
CREATE FUNCTION recall_of(index regclass, query text, queries vector[])
    RETURNS float8
    RETURN (SELECT sum((SELECT count(*) FROM (SELECT unnest(found)
                                              INTERSECT ALL
                                              SELECT unnest(exact)) AS hits))
                / sum(cardinality(exact))
            FROM unnest(queries) q, index_rows(index, query, q) found,
                exact_rows(query, q) exact);

-- Does any of these searches stop with a list unopened?  A search that is told
-- to open every list shows how many its WHERE clause leaves to choose from.
CREATE FUNCTION stops_early(index regclass, query text, queries vector[])
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    nprobe text;
    q vector;
    opened bigint;
BEGIN
    FOREACH q IN ARRAY queries LOOP
        PERFORM index_rows(index, query, q);
        opened := (ivf_last_scan()).lists_probed;

        nprobe := current_setting('ivf.nprobe');
        PERFORM set_config('ivf.nprobe', '2147483647', true);
        PERFORM index_rows(index, query, q);
        PERFORM set_config('ivf.nprobe', nprobe, true);
        IF opened < (ivf_last_scan()).lists_probed THEN
            RETURN true;
        END IF;
    END LOOP;
    RETURN false;
END $$;

-- recall_of(), for checks of the rule that stops a search.  With few rows, or
-- without calibration, a search opens every list, and its recall would be good
-- whatever the rule did.  Here that is an error.
CREATE FUNCTION ann_recall_of(index regclass, query text, queries vector[])
RETURNS float8 LANGUAGE plpgsql AS $$
BEGIN
    IF NOT stops_early(index, query, queries) THEN
        RAISE 'every search opened all the lists of %', index USING DETAIL = query;
    END IF;
    RETURN recall_of(index, query, queries);
END $$;
