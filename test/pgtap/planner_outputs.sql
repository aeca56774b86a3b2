-- The distance that orders a top-k is not computed again for the rows returned.
\i test/lib/filtering.sql
SELECT plan(15);

CREATE TABLE docs WITH (autovacuum_enabled = off) AS
SELECT id, id % 2 AS half, test_vector(id / 2, 600) AS emb FROM generate_series(2, 801) id;
ALTER TABLE docs ADD PRIMARY KEY (id);
CREATE INDEX docs_idx ON docs USING ivf (emb vector_cosine_ops);
SELECT quote_literal(test_vector(-1, 600)) AS q \gset
SET ivf.recall_target = 1;
SET enable_seqscan = off;

CREATE VIEW toast AS
SELECT pg_stat_get_xact_blocks_fetched(reltoastrelid) AS fetched
FROM pg_class WHERE relname = 'docs';

CREATE FUNCTION toast_reads(query text, q vector) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    before bigint := fetched FROM toast;
BEGIN
    PERFORM index_rows('docs_idx', query, q);
    RETURN fetched - before FROM toast;
END $$;

SELECT is(toast_reads(query, :q), 0::bigint, 'no vector is fetched for ' || query)
FROM unnest(ARRAY[
    'SELECT id FROM docs ORDER BY emb <=> $1 LIMIT 10',
    'SELECT id, random() FROM docs WHERE half = 1 ORDER BY 1 - (emb <=> $1) DESC LIMIT 10 OFFSET 2',
    'SELECT emb <=> $1, id FROM docs ORDER BY 1 LIMIT 10',
    'SELECT sum(id) FROM (SELECT id FROM docs ORDER BY emb <=> $1 LIMIT 10) top']) query;
SELECT cmp_ok(toast_reads('SELECT emb <-> $1, id FROM docs ORDER BY emb <=> $1 LIMIT 10', :q),
              '>=', 10::bigint, 'unless another distance is selected');

-- Rows come in pairs at one distance, so an even count has one answer.
SELECT ok(same_rows_as_exact('docs_idx', query, :q), left(query, 72))
FROM unnest(ARRAY[
    'SELECT id FROM docs ORDER BY emb <=> $1 LIMIT 10',
    'SELECT emb <=> $1, id FROM docs ORDER BY 1 LIMIT 10',
    'SELECT id, 1 - (emb <=> $1) FROM docs ORDER BY emb <=> $1 LIMIT 10',
    'SELECT id FROM docs ORDER BY emb <=> $1 FETCH FIRST 5 ROWS WITH TIES',
    'SELECT id FROM docs ORDER BY emb <=> $1, id DESC LIMIT 5',
    'SELECT DISTINCT ON (emb <=> $1, id) id FROM docs ORDER BY emb <=> $1 LIMIT 6',
    'SELECT id, rank() OVER (ORDER BY emb <=> $1) FROM docs ORDER BY emb <=> $1 LIMIT 6',
    'SELECT id, generate_series(1, 2) FROM docs ORDER BY emb <=> $1 LIMIT 8',
    'SELECT id FROM docs ORDER BY emb <=> $1 LIMIT 6 FOR UPDATE',
    '(SELECT id FROM docs WHERE half = 0 ORDER BY emb <=> $1 LIMIT 4) UNION ALL '
    '(SELECT id FROM docs WHERE half = 1 ORDER BY emb <=> $1 LIMIT 4)']) query;

SELECT * FROM finish();
