-- Options at their limits, extreme rows, and definitions that are refused.
\i test/lib/helpers.sql
\i test/lib/maintenance.sql
SELECT plan(55);
SET jit = off;
SET client_min_messages = error;

CREATE TABLE limits (name text, low numeric, high numeric, beside text, step numeric DEFAULT 1);
INSERT INTO limits VALUES
    ('nlist', 0, 65536, ''), ('pq_m', 0, NULL, 'quantizer = pq,'),
    ('m', 2, 100, 'nlist = 4, router = hnsw,'),
    ('ef_construction', 4, 1000, 'nlist = 4, router = hnsw,'),
    ('ef_search', 0, 100000, 'nlist = 4, router = hnsw,'),
    ('nprobe', 0, 2147483647, 'nlist = 4,'), ('oversample', 0, 100000, 'nlist = 4,'),
    ('max_scan_rows', 0, 2147483647, '');
INSERT INTO limits VALUES ('recall_target', 0.01, 1, 'nlist = 4,', 0.001);

CREATE TABLE narrow AS SELECT i AS id, test_vector(i, 1)::vector(1) AS emb
FROM generate_series(1, 2100) i;
CREATE TABLE wide AS SELECT i AS id, test_vector(i, 16000, 3)::vector(16000) AS emb
FROM generate_series(1, 12) i;

-- "sound", or the SQLSTATE.  Everything is rolled back.
CREATE FUNCTION outcome(items regclass, options text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE INDEX idx ON %s USING ivf (emb) WITH (%s)', items, options);
    EXECUTE format('INSERT INTO %s SELECT -id, emb FROM %1$s WHERE id <= 2', items);
    RAISE SQLSTATE 'OK000' USING MESSAGE = is_sound(to_regclass('idx'));
EXCEPTION WHEN OTHERS THEN
    RETURN CASE WHEN (SQLSTATE, SQLERRM) = ('OK000', 't') THEN 'sound' ELSE SQLSTATE END;
END $$;

SELECT is(ARRAY(SELECT outcome(items, format('%s %s = %s', beside, name, value))
                FROM unnest(ARRAY[low - step, low, most, most + step]) value),
          '{22023,sound,sound,22023}', format('%s at %s dimensions', name, dims))
FROM limits, (VALUES ('narrow'::regclass, 1), ('wide', 16000)) AS tables (items, dims),
    coalesce(high, dims) most;
SELECT is(outcome(items, format('quantizer = %L, store = %s', quantizer, store)), 'sound',
          format('%s and %s on %s vectors', quantizer, store, items))
FROM unnest('{narrow,wide}'::regclass[]) items, unnest('{binary,int8,pq,none}'::text[]) quantizer,
    unnest('{full,int8}'::text[]) store WHERE store = 'int8' OR quantizer <> 'binary';

-- One outlier, among the first rows of a build or of an index that grows.
CREATE TABLE stock AS SELECT i AS id, test_vector(i, 24, 60, 1) AS emb
FROM generate_series(1, 4000) i;
CREATE TABLE answers AS
SELECT op, q, exact_rows(format('SELECT id FROM stock ORDER BY emb %s $1 LIMIT 10', op), q) AS exact
FROM unnest(test_queries(60, 24, 60, 1)) q, unnest('{<->,<#>}'::text[]) op;

CREATE FUNCTION with_outlier(class text, size float8, grown boolean, options text,
                             OUT recall float8, OUT reranked float8)
LANGUAGE plpgsql SET enable_sort = off AS $$
DECLARE
    definition text := format('CREATE INDEX idx ON items USING ivf (emb %s) WITH (%s)',
                              class, options);
    operator text := CASE class WHEN 'vector_l2_ops' THEN '<->' ELSE '<#>' END;
    answer answers;
BEGIN
    CREATE TABLE items (id int, emb vector(24));
    IF grown THEN EXECUTE definition; END IF;
    INSERT INTO items SELECT 0, ARRAY(SELECT size * noise(d, 5) FROM generate_series(1, 24) d);
    INSERT INTO items TABLE stock;
    IF NOT grown THEN EXECUTE definition; END IF;

    SELECT 0, 0 INTO recall, reranked;
    FOR answer IN SELECT * FROM answers WHERE op = operator LOOP
        recall := recall + count(*) / 600.0 FROM unnest(index_rows(to_regclass('idx'), format(
            'SELECT id FROM items WHERE id + 0 > 0 ORDER BY emb %s $1 LIMIT 10', operator),
            answer.q)) hit WHERE hit = ANY (answer.exact);
        reranked := reranked + rows_reranked / 60.0 FROM ivf_last_scan();
    END LOOP;
    DROP TABLE items;
END $$;

SELECT ok(recall >= 0.92 AND reranked < 300,
          format('%s, %s, %s, with a row of %s: recall %s, re-ranking %s rows', class,
                 CASE WHEN grown THEN 'grown' ELSE 'built' END, options, size,
                 round(recall::numeric, 3), round(reranked)))
FROM (VALUES ('vector_l2_ops', 'quantizer = binary'), ('vector_ip_ops', 'quantizer = binary'),
             ('vector_l2_ops', 'quantizer = pq')) AS indexes (class, options),
    unnest('{1e4,1e13,1e38}'::float8[]) size, unnest('{f,t}'::boolean[]) grown,
    with_outlier(class, size, grown, options);

SELECT throws_ok(command, '0A000', message, message)
FROM (VALUES
    ('CREATE INDEX ON narrow USING ivf (id)', 'an ivf index must have a vector column'),
    ('CREATE INDEX ON narrow USING ivf (id) INCLUDE (emb)', 'an ivf index must have a vector column'),
    ('CREATE INDEX ON narrow USING ivf (emb, emb)',
     'an ivf index cannot have more than one vector column'),
    ('ALTER TABLE narrow ADD EXCLUDE USING ivf (id WITH =)',
     'access method "ivf" does not support exclusion constraints'),
    ('CREATE UNIQUE INDEX ON narrow USING ivf (emb)',
     'access method "ivf" does not support unique indexes')) AS refused (command, message);

SELECT * FROM finish();
