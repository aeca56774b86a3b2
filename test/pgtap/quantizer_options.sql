-- Changing the quantizer, pq_m, and the life of a codebook.
\i test/lib/helpers.sql
\i test/lib/maintenance.sql
SELECT plan(23);

CREATE TEMP TABLE source AS
SELECT i AS id, test_vector(i, 32)::vector(32) AS emb FROM generate_series(1, 4000) i;
CREATE TEMP TABLE items AS TABLE source;
CREATE INDEX idx ON items USING ivf (emb);
CREATE TEMP VIEW info AS
SELECT *, ARRAY(SELECT jsonb_object_keys(rows_by_quantizer) ORDER BY 1)::text AS mix
FROM ivf_info('idx');
SELECT is(pq_m, NULL, 'pq_m means nothing to binary codes') FROM info;

-- Rows of a few clusters make just their lists due for a rewrite.
SELECT format('ALTER INDEX idx SET (quantizer = %L)', quantizer),
    format('INSERT INTO items SELECT i, test_vector(i, 32)
            FROM generate_series(%s, %s, 37) i', 10000 * n, 10000 * n + 4000)
FROM unnest('{int8, pq, none}'::text[]) WITH ORDINALITY AS changes (quantizer, n) \gexec
SELECT is(mix, '{binary,int8,none,pq}', 'lists are converted as they are rewritten') FROM info;
SELECT is(pq_m, 16, 'pq_m is that of the codebook') FROM info;
VACUUM items;
SELECT ok(is_sound('idx'), 'a mix of all four is sound, and VACUUM leaves its codebook');
SELECT cmp_ok(ann_recall_at_ten('idx', test_queries(40, 32)), '>=', 0.93, 'and has its recall');

SELECT ivf_compute_centroids('idx') AS done \gset
SELECT is((mix, pq_m, leaked_bytes)::text, '({none},,0)',
          'retraining converts all, and frees the codebook') FROM info;
SELECT cmp_ok(run_bytes, '<=', 8192 * (lists + 3), 'without codes a list takes a page') FROM info;

ALTER INDEX idx SET (quantizer = pq, pq_m = 8);
SELECT is((mix, pq_m)::text, '({none},8)', 'ALTER INDEX itself rewrites nothing') FROM info;
SELECT ivf_compute_centroids('idx') AS done \gset
SET client_min_messages = warning;
ALTER INDEX idx SET (pq_m = 32);
DELETE FROM items WHERE id % 4 = 0;
VACUUM items;
SELECT is((mix, pq_m, is_sound('idx'))::text, '({pq},8,t)', 'a codebook outlasts its option')
FROM info;
SELECT ivf_compute_centroids('idx') AS done \gset
SELECT is((mix, pq_m, leaked_bytes, is_sound('idx'))::text, '({pq},32,0,t)',
          'until it is trained again') FROM info;
SELECT is(meta_bytes + directory_bytes + run_bytes + tail_bytes + row_bytes + free_bytes,
          pg_relation_size('idx'), 'its pages are counted') FROM info;

SELECT ivf_clear_centroids('idx') AS done \gset
SELECT is((mix, is_sound('idx'))::text, '({pq},t)', 'one list can have pq codes') FROM info;
SELECT ivf_compute_centroids('idx') AS done \gset
DELETE FROM items WHERE id > 100;
VACUUM items;
REINDEX INDEX idx;
SELECT is((quantizer, mix)::text, '(pq,{binary})', 'too few rows get binary codes') FROM info;

-- Any pq_m will do, down to one byte.
CREATE TEMP TABLE sizes AS TABLE source;
CREATE FUNCTION recall_with(options text) RETURNS numeric LANGUAGE plpgsql AS $$
BEGIN
    DROP INDEX IF EXISTS sized;
    EXECUTE format('CREATE INDEX sized ON sizes USING ivf (emb) WITH (%s)', options);
    PERFORM ivf_check('sized');
    RETURN ann_recall_at_ten('sized', test_queries(30, 32));
END $$;
SELECT cmp_ok(recall_with('quantizer = pq, pq_m = ' || m), '>=', 0.9, 'pq_m = ' || m)
FROM unnest('{1, 2, 31}'::int[]) m;
SELECT cmp_ok(recall_with('quantizer = int8, nprobe = 3, oversample = 2'), '>=',
              recall_with('quantizer = none, nprobe = 3') - 0.005,
              'int8 ranks as well as exact distances');
UPDATE sizes SET emb = ARRAY(SELECT 1000 * x + 50000 FROM unnest(emb::real[]) x)::vector;
REINDEX INDEX sized;
ALTER INDEX sized SET (quantizer = int8, oversample = 2, nprobe = 1000);
SELECT ivf_compute_centroids('sized') AS done \gset
SELECT is(recall_at_ten('sized', ARRAY(SELECT emb FROM sizes WHERE id <= 20)), 1.0,
          'and loses nothing on large values');

-- Windows on one long vector.  At 300 dimensions, a block of int8 codes spans pages.
-- They are noise, so a search may well open every list.
CREATE FUNCTION coded_windows(dims int, quantizer text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    DROP TABLE IF EXISTS windows;
    CREATE TEMP TABLE windows AS
    SELECT i AS id, long[i:i + dims - 1]::vector AS emb
    FROM (SELECT test_vector(1, 3000)::real[] OFFSET 0) AS v (long), generate_series(1, 2100) i;
    EXECUTE format('CREATE INDEX windowed ON windows USING ivf (emb) WITH (quantizer = %L)',
                   quantizer);
    PERFORM ivf_check('windowed');
    RETURN (SELECT (rows_by_quantizer ->> $2, recall_at_ten('windowed', ARRAY(
                        SELECT emb FROM windows WHERE id % 150 = 0)) >= 0.85)
            FROM ivf_info('windowed'));
END $$;
SELECT is(coded_windows(dims, quantizer), '(2100,t)', format('%s, %s dimensions', quantizer, dims))
FROM unnest('{1, 300}'::int[]) dims, unnest('{int8, pq}'::text[]) quantizer;

CREATE TEMP TABLE copies AS SELECT id, '[1,2,3]'::vector AS emb FROM source;
CREATE INDEX copies_idx ON copies USING ivf (emb) WITH (quantizer = pq);
SELECT is(rows_by_quantizer, '{"binary": 4000}', 'no codebook is trained on copies of one vector')
FROM ivf_info('copies_idx');

SELECT * FROM finish();
