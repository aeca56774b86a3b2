-- The table and procedures of Load.pm.  Load helpers.sql first.

CREATE SEQUENCE ids;
CREATE TABLE items (id bigint, tenant int, emb vector(16), visits int DEFAULT 0)
    WITH (vacuum_truncate = off, fillfactor = 80);
CREATE INDEX ON items (id);
CREATE INDEX plain ON items USING ivf (emb) INCLUDE (id) WITH (router = hnsw);
CREATE INDEX keyed ON items USING ivf (emb vector_cosine_ops, tenant ivf_partition_ops)
    WITH (store = int8);

-- Vectors that are long enough to be borrowed.  A distant population comes and goes.
CREATE FUNCTION widened(id bigint, emb vector) RETURNS vector IMMUTABLE STRICT PARALLEL SAFE
    RETURN (emb + array_fill(CASE id / 1500 % 3 WHEN 1 THEN 1000 ELSE 0 END, '{16}')::vector)
        || emb || emb || emb;
CREATE INDEX wide ON items USING ivf ((widened(id, emb)::vector(64)));

-- The clusters drift as the ids grow.
CREATE PROCEDURE add_items(n int) LANGUAGE sql AS $$
    INSERT INTO items
    SELECT i, greatest(i % 40, 20),
        CASE WHEN i % 50 <> 0 THEN test_vector(i, 16, 11, 0.6, (i / 1000)::int) END
    FROM (SELECT nextval('ids') FROM generate_series(1, n)) AS new (i)
$$;
CALL add_items(600);

-- REINDEX CONCURRENTLY does not wait for a standby's snapshots, so there an
-- index of any kind may lack rows that an older one sees.
CREATE FUNCTION is_too_new(index text) RETURNS boolean
    RETURN pg_is_in_recovery()
        AND to_regclass(index) IS DISTINCT FROM (SELECT oid FROM pg_class WHERE relname = index);

-- An index goes by its name, which a replacement begins with too.  Without a
-- sequential scan to fall back on, every row comes from the index.
CREATE FUNCTION rows_through(index text, query text, q vector) RETURNS text[]
LANGUAGE plpgsql SET enable_sort = off SET enable_seqscan = off AS $$
DECLARE
    scan text := CASE WHEN index = 'plain' AND query !~ 'visits' THEN 'Index Only' ELSE 'Index' END;
BEGIN
    ASSERT plan_of(query, q) ~ format('%s Scan using %s', scan, index), plan_of(query, q);
    RETURN rows_of(query, q);
END $$;

-- The caller's transaction gives both sides one snapshot.  With nprobe, the
-- first search opens lists as it goes, and so meets some that are gone.
CREATE PROCEDURE compare(index text, operator text, columns text, filter text, q vector)
LANGUAGE plpgsql SET ivf.nprobe = 1 SET ivf.recall_target = 0.95 AS $$
DECLARE
    indexed text := CASE index WHEN 'wide' THEN 'widened(id, emb)::vector(64)' ELSE 'emb' END;
    source text := format('FROM items WHERE %s ORDER BY %s %s $1', filter, indexed, operator);
    query text := format('SELECT %s %s LIMIT 1000000', columns, source);
BEGIN
    ASSERT sorted(rows_through(index, query, q)) = sorted(exact_rows(query, q))
        OR is_too_new(index), 'a row is missing or repeated';
    SET LOCAL ivf.nprobe = 0;
    SET LOCAL ivf.recall_target = 1;
    query := format('SELECT %s %s $1, %s * 0 %s LIMIT 20', indexed, operator, columns, source);
    ASSERT rows_through(index, query, q) = exact_rows(query, q)
        OR is_too_new(index), 'an exact search is wrong';
END $$;

CREATE PROCEDURE compare_all(n int) LANGUAGE sql AS $$
    CALL compare('plain', '<->', CASE n % 2 WHEN 0 THEN 'id' ELSE '(id * 1000 + visits)' END,
                 'true', test_vector(-n, 16));
    CALL compare('keyed', '<=>', 'id', 'tenant <= ' || 20 + n % 20, test_vector(-n, 16));
    CALL compare('wide', '<->', 'id', 'true', widened(n * 5, test_vector(-n, 16)));
$$;

CREATE PROCEDURE inspect() LANGUAGE plpgsql AS $$
DECLARE
    index text;
BEGIN
    FOREACH index IN ARRAY '{plain, keyed, wide}'::text[] LOOP
        BEGIN
            PERFORM ivf_check(index), ivf_info(index), ivf_centroids(index);
        EXCEPTION WHEN undefined_table OR object_not_in_prerequisite_state THEN
            -- REINDEX has just replaced it.
        END;
    END LOOP;
END $$;

-- What a REINDEX CONCURRENTLY leaves when it dies.
CREATE PROCEDURE drop_leftovers() LANGUAGE plpgsql AS $$
DECLARE
    index regclass;
BEGIN
    FOR index IN SELECT indexrelid FROM pg_index WHERE NOT indisvalid LOOP
        EXECUTE format('DROP INDEX %s', index);
    END LOOP;
END $$;
