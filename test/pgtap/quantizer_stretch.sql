-- ivf_calibrate() fits the codes to queries that share a few huge directions.
\i test/lib/helpers.sql
\i test/lib/maintenance.sql
\i test/lib/stretch.sql
SELECT plan(112);
SET enable_sort = off;

-- Every list is opened, so that recall and re-ranking depend on the codes alone.
SET ivf.nprobe = 10000;

CREATE TEMP TABLE source AS
SELECT i AS id, CASE WHEN i % 8 = 0 THEN i % 50 ELSE 0 END AS tenant, flat_vector(i, 64) AS emb
FROM generate_series(1, 4500) i;
CREATE TEMP TABLE asked AS
SELECT offset_queries(100, 64) AS sample, offset_queries(15, 64, 1) AS held_out;

CREATE TEMP TABLE matrix (name text, type text, metric text, operator text, columns text, options text);
INSERT INTO matrix VALUES
    ('l2', 'vector', 'l2', '<->', '', 'router = hnsw'),
    ('cosine', 'vector', 'cosine', '<=>', '', 'quantizer = binary'),
    ('ip', 'vector', 'ip', '<#>', '', 'quantizer = binary'),
    ('half_keyed', 'halfvec', 'cosine', '<=>', ', tenant ivf_partition_ops', 'quantizer = binary'),
    ('pq', 'vector', 'cosine', '<=>', '', 'quantizer = pq, pq_m = 16'),
    ('bytes', 'vector', 'l2', '<->', ', tenant', 'quantizer = int8, store = int8');

CREATE FUNCTION search(m matrix, what text DEFAULT 'id') RETURNS text
    RETURN format('SELECT %s FROM %s_rows ORDER BY emb %s $1::%s LIMIT 10',
                  what, m.name, m.operator, m.type);

CREATE PROCEDURE for_each(command text) LANGUAGE plpgsql AS $$
DECLARE
    m matrix;
BEGIN
    FOR m IN TABLE matrix LOOP
        EXECUTE format(command, m.name, m.type, m.metric, m.columns, m.options);
    END LOOP;
END $$;

CREATE FUNCTION is_exact(m matrix, q vector) RETURNS boolean
    SET ivf.recall_target = 1 SET ivf.nprobe = 0
    RETURN same_as_exact(m.name::regclass, search(m, format('emb %s $1::%s', m.operator, m.type)), q);

CREATE FUNCTION verify(stage text) RETURNS SETOF text LANGUAGE sql AS $$
    SELECT unnest(ARRAY[
        cmp_ok(reranked(name::regclass, search(m), held_out), '<', 200::float8,
               format('%s re-ranks few rows %s', name, stage)),
        cmp_ok(recall_of(name::regclass, search(m), held_out), '>=', 0.93::float8,
               format('%s finds the nearest %s', name, stage)),
        ok(is_exact(m, held_out[1]) AND is_exact(m, flat_vector(-1, 64)),
           format('%s is exact on request %s', name, stage)),
        lives_ok(format('SELECT ivf_check(%L)', name), format('%s is sound %s', name, stage))])
    FROM matrix m, asked
$$;

CALL for_each('CREATE TABLE %1$s_rows AS SELECT id, tenant, emb::%2$s(64) FROM source WHERE id <= 3000;
               CREATE INDEX %1$s ON %1$s_rows USING ivf (emb %2$s_%3$s_ops %4$s) WITH (%5$s)');
SELECT cmp_ok(reranked(name::regclass, search(m), held_out), '>', 1000::float8,
              name || ' re-ranks many rows at first')
FROM matrix m, asked WHERE name <> 'bytes';

-- Rows that wait in tails show whether the lists have been rewritten.
CREATE PROCEDURE add(first int, last int) LANGUAGE plpgsql AS $$
BEGIN
    CALL for_each(format('INSERT INTO %%s_rows SELECT * FROM source WHERE id BETWEEN %s AND %s', first, last));
END $$;
CALL add(3001, 3020);
SELECT count(ivf_calibrate(name::regclass, test_queries(100, 64))) FROM matrix \gset
SELECT count(ivf_calibrate(name::regclass, sample[1:3])) FROM matrix, asked \gset
SELECT ok(bool_and(tail_rows > 0), 'ordinary queries, or too few, have nothing rewritten')
FROM matrix, ivf_info(name::regclass);

SELECT count(ivf_calibrate(name::regclass, sample)) FROM matrix, asked \gset
SELECT verify('after calibration');
SELECT is(router, 'hnsw', 'the graph is in use again') FROM ivf_info('l2');
SELECT is(rows_by_quantizer, '{"pq": 3020}', 'and so is a codebook') FROM ivf_info('pq');
SELECT cmp_ok(recall_of(name::regclass, search(m), test_queries(15, 64)), '>=', 0.93::float8,
              name || ' still serves other queries')
FROM matrix m;

CALL add(3021, 3040);
SELECT count(ivf_calibrate(name::regclass, offset_queries(100, 64, 2))) FROM matrix \gset
SELECT ok(bool_and(tail_rows > 0), 'more of the same queries have nothing rewritten')
FROM matrix, ivf_info(name::regclass);

-- The stretch makes this row's residual seem far longer than it is.
CALL for_each('INSERT INTO %s_rows VALUES (0, 0, test_vector(0, 64))');
SELECT ok(is_exact(m, test_vector(0, 64)), name || ' is exact for a row that is not flat') FROM matrix m;

CALL add(3041, 4500);
SELECT verify('with tails and splits');

CALL for_each('DELETE FROM %s_rows WHERE id %% 3 = 0');
VACUUM l2_rows, cosine_rows, ip_rows, half_keyed_rows, pq_rows, bytes_rows;
ALTER INDEX ip SET (quantizer = pq, pq_m = 16);
SELECT count(ivf_compute_centroids(name::regclass)) FROM matrix \gset
SELECT verify('after VACUUM and retraining');

SELECT count(ivf_calibrate(name::regclass, NULL)) FROM matrix \gset
SELECT unnest(ARRAY[
    cmp_ok(reranked(name::regclass, search(m), held_out), '>', 1000::float8,
           name || ' has forgotten the queries'),
    lives_ok(format('SELECT ivf_check(%L)', name), name || ' is sound without them')])
FROM matrix m, asked WHERE name <> 'bytes';
SELECT is(sum(leaked_bytes), 0::numeric, 'no page has leaked') FROM matrix, ivf_info(name::regclass);

-- The most dimensions, with the least memory.
CREATE TABLE wide AS SELECT i AS id, flat_vector(i, 16000) AS emb FROM generate_series(1, 200) i;
CREATE INDEX wide_ivf ON wide USING ivf (emb vector_ip_ops);
CREATE TEMP TABLE far AS
SELECT array_agg(q * ('{20, 20}'::real[] || array_fill(1::real, '{15998}'))::vector) AS queries
FROM unnest(offset_queries(24, 16000)) q;
\set wide 'SELECT id FROM wide ORDER BY emb <#> $1 LIMIT 10'
SELECT reranked('wide_ivf', :'wide', queries[21:]) AS before FROM far \gset
SET maintenance_work_mem = '1MB';
SELECT ivf_calibrate('wide_ivf', queries[:20]) FROM far \gset
SELECT cmp_ok(reranked('wide_ivf', :'wide', queries[21:]), '<', :before / 2::float8,
              '16,000 dimensions re-rank fewer rows') FROM far;
SELECT cmp_ok(recall_of('wide_ivf', :'wide', queries[21:]), '>=', 0.9::float8, 'find the nearest') FROM far;
SELECT lives_ok($$SELECT ivf_check('wide_ivf')$$, 'and are sound');

-- Samples and indexes that leave a fit little to go on.
CREATE FUNCTION survives(dims int, rows text, queries vector[]) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    m matrix;
    right_so_far boolean := true;
BEGIN
    FOR m IN SELECT * FROM matrix WHERE name = metric LOOP
        EXECUTE format('CREATE TABLE odd AS SELECT (%s)::vector(%s) AS emb FROM generate_series(1, 600) i;
                        CREATE INDEX odd_ivf ON odd USING ivf (emb vector_%s_ops)', rows, dims, m.metric);
        PERFORM ivf_calibrate('odd_ivf', queries), ivf_check('odd_ivf');
        right_so_far := right_so_far AND recall_of('odd_ivf',
            format('SELECT emb %1$s $1 FROM odd ORDER BY emb %1$s $1 LIMIT 10', m.operator), queries[:3]) >= 0.8;
        DROP TABLE odd;
    END LOOP;
    RETURN right_so_far;
END $$;
SELECT ok(survives(64, 'flat_vector(i, 64)', array_fill(sample[1], '{20}')), 'one query, repeated') FROM asked;
SELECT ok(survives(64, 'flat_vector(1, 64)', sample), 'one row, repeated') FROM asked;
SELECT ok(survives(1, 'ARRAY[i]', test_queries(20, 1)), 'one dimension');
SELECT ok(survives(3, 'ARRAY[0, 0, i]', offset_queries(20, 3)), 'rows on a line');
SELECT ok(survives(64, $$flat_vector(i, 64) * array_fill(1e12, '{64}')::vector$$,
                   ARRAY(SELECT unnest(sample) * array_fill(1e12, '{64}')::vector)), 'huge vectors') FROM asked;

SELECT * FROM finish();
