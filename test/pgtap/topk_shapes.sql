-- Everyday SQL gets the top-k node, with SQL's own answer and little extra work.
\i test/lib/topk.sql
SELECT plan(123);

CREATE TABLE docs (doc int PRIMARY KEY, lang int, title text);
INSERT INTO docs SELECT i, i % 3, 'title ' || i FROM generate_series(0, 1999) i;

-- A document's chunks are in one cluster.
CREATE TABLE chunks (id int PRIMARY KEY, doc int, title text, meta jsonb, emb vector(16));
INSERT INTO chunks SELECT i, i % 1850, 'title ' || i % 1850, jsonb_build_object('odd', i % 2), test_vector(i, 16)
FROM generate_series(1, 20000) i;
CREATE INDEX ON chunks USING ivf (emb vector_cosine_ops);
CREATE TABLE odd (LIKE chunks);
INSERT INTO odd SELECT * FROM chunks WHERE id <= 3000;
INSERT INTO odd SELECT -i, i * 37 % 1900, 'none', NULL, CASE WHEN i % 2 = 0 THEN array_fill(0, '{16}')::vector END
FROM generate_series(1, 60) i;
CREATE INDEX ON odd USING ivf (emb vector_cosine_ops);
CREATE TABLE unindexed AS SELECT id + 100000 AS id, doc, test_vector(id + 100000, 16) AS emb FROM chunks WHERE id <= 200;
VACUUM ANALYZE docs, chunks, odd, unindexed;
SELECT quote_literal(test_vector(-1, 16)) AS q \gset

-- %1$s is the table.  Each needs 20 rows, in an order without ties.
CREATE VIEW shapes (query) AS VALUES
    ('SELECT id, row_number() OVER (ORDER BY emb <=> $1) AS r FROM %1$s ORDER BY r LIMIT 20'),
    ('SELECT id, rank() OVER (ORDER BY emb <=> $1) FROM %1$s ORDER BY emb <=> $1 LIMIT 20'),
    ('SELECT id, dense_rank() OVER (ORDER BY emb <=> $1) AS r FROM %1$s ORDER BY r, id LIMIT 10 OFFSET 10'),
    ('SELECT id, 1.0 / (60 + rank() OVER (ORDER BY emb <=> $1)) AS s FROM %1$s ORDER BY s DESC LIMIT 20'),
    ('SELECT id, rank() OVER (ORDER BY emb <=> $1), row_number() OVER (ORDER BY emb <=> $1, id) AS n
      FROM %1$s ORDER BY n LIMIT 20'),
    ('SELECT * FROM (SELECT id, rank() OVER (ORDER BY emb <=> $1) AS r FROM %1$s) s WHERE r <= 20'),
    ('SELECT * FROM (SELECT id, row_number() OVER (ORDER BY emb <=> $1) AS r FROM %1$s ORDER BY id) s WHERE 21 > r'),
    ('SELECT * FROM (SELECT id, rank() OVER (ORDER BY emb <=> $1) AS r FROM %1$s) s ORDER BY r LIMIT 20'),
    ('SELECT * FROM (SELECT id, row_number() OVER (ORDER BY emb <=> $1) AS r FROM %1$s) s WHERE r BETWEEN 11 AND 20'),
    ('SELECT id, row_number() OVER (ORDER BY emb <=> $1) FROM %1$s LIMIT 20'),
    ('SELECT id FROM %1$s WHERE id %% 2 = 1 ORDER BY id %% 2, emb <=> $1 LIMIT 20'),
    ('SELECT doc, min(emb <=> $1) FROM %1$s GROUP BY doc ORDER BY 2 LIMIT 20'),
    ('SELECT doc, 1 - min(emb <=> $1) AS s FROM %1$s GROUP BY doc ORDER BY s DESC, doc LIMIT 20'),
    ('SELECT doc, max(1 - (emb <=> $1)) AS s FROM %1$s GROUP BY doc ORDER BY s DESC, doc LIMIT 20'),
    ('SELECT upper(title), min(round((emb <=> $1)::numeric, 4)), min(emb <=> $1) FROM %1$s
      GROUP BY 1 ORDER BY 2, 1 LIMIT 20'),
    ('SELECT * FROM (SELECT doc, min(emb <=> $1) AS d FROM %1$s GROUP BY doc) s ORDER BY d LIMIT 20'),
    ('SELECT DISTINCT doc, emb <=> $1 AS d FROM %1$s ORDER BY d LIMIT 20'),
    ('SELECT DISTINCT ON (d, doc) doc, id, emb <=> $1 AS d FROM %1$s ORDER BY d, doc, id LIMIT 20'),
    ('SELECT * FROM (SELECT DISTINCT ON (doc) doc, id, emb <=> $1 AS d FROM %1$s ORDER BY doc, d) s
      ORDER BY d LIMIT 15 OFFSET 5'),
    ('SELECT * FROM (SELECT DISTINCT ON (doc) doc, id, 1 - (emb <=> $1) AS s FROM %1$s
                     ORDER BY doc, emb <=> $1, id) s ORDER BY s DESC, doc LIMIT 20'),
    ('SELECT * FROM (SELECT id FROM %1$s ORDER BY emb <=> $1) s LIMIT 20'),
    ('WITH seed AS (SELECT emb FROM chunks WHERE id = 9)
      SELECT c.id FROM %1$s c, seed ORDER BY c.emb <=> seed.emb LIMIT 20'),
    ('WITH seed AS MATERIALIZED (SELECT $1 AS v)
      SELECT id, emb <=> v FROM %1$s CROSS JOIN seed ORDER BY 2 LIMIT 20'),
    ('SELECT c.id, d.title FROM %1$s c JOIN chunks seed ON seed.id = 9 AND c.id <> seed.id
      JOIN docs d ON d.doc = c.doc ORDER BY c.emb <=> seed.emb LIMIT 20'),
    ('SELECT id, d.title FROM %1$s c LEFT JOIN docs d USING (doc) ORDER BY emb <=> $1 LIMIT 20'),
    ('SELECT id FROM %1$s c WHERE EXISTS (SELECT FROM docs d WHERE d.doc = c.doc AND lang < 2)
      ORDER BY emb <=> $1 LIMIT 20'),
    ('SELECT d.doc, d.title, min(emb <=> $1) FROM docs d JOIN %1$s c USING (doc) GROUP BY d.doc ORDER BY 3 LIMIT 20'),
    ('SELECT id FROM (SELECT id, emb FROM %1$s WHERE id %% 5 > 0 UNION ALL
                      SELECT -id, emb FROM unindexed WHERE doc > 0) u ORDER BY emb <=> $1 LIMIT 20'),
    ('SELECT id, 1 - (emb <=> $1) AS s FROM %1$s WHERE id %% 5 > 0 UNION ALL
      SELECT id, 1 - (emb <=> $1) FROM %1$s WHERE id %% 5 = 0 ORDER BY s DESC, id LIMIT 20'),
    ('SELECT id, d * w FROM (SELECT id, emb <=> $1 AS d, 2::float8 AS w FROM %1$s UNION ALL
                             SELECT -id, emb <=> $1, 2::float8 FROM chunks) u ORDER BY 2, 1 LIMIT 20');

SELECT ok(top_k_is_right(format(query, 'chunks'), :q), query) FROM shapes;
SELECT ok(top_k_rows(format(query, 'odd'), :q) = exact_rows(format(query, 'odd'), :q),
          'with NULL and NaN: ' || query)
FROM set_config('ivf.recall_target', '1', true) exact, set_config('enable_seqscan', 'off', true) forced, shapes;

SELECT top_k_counter('Codes Scanned', 'SELECT id FROM chunks ORDER BY emb <=> $1 LIMIT 20', :q) AS plain \gset
SELECT cmp_ok(:plain, '<', 20000 / 4, 'a plain top-k scans a small part of the codes');
SELECT ok(top_k_counter('Codes Scanned', format(query, 'chunks'), :q) <= 3 * :plain
          AND top_k_counter('Fallbacks', format(query, 'chunks'), :q) = 0,
          'with default settings, so does ' || query)
FROM shapes;

-- Ties
SELECT ok(top_k_is_right(format('SELECT sorted(array_agg(s::text)) FROM (%s) s', query), :q), query)
FROM (VALUES
    ('SELECT id FROM odd ORDER BY round((emb <=> $1)::numeric, 1) FETCH FIRST 12 ROWS WITH TIES'),
    ('SELECT id FROM odd ORDER BY 1 - (emb <=> $1) DESC FETCH FIRST 31 ROWS WITH TIES'),
    ('SELECT * FROM (SELECT id, rank() OVER (ORDER BY round((emb <=> $1)::numeric, 1)) AS r FROM odd) s WHERE r < 15')
) queries (query);

-- However many chunks it takes
SELECT is(cardinality(top_k_rows(format('SELECT id / %s, min(emb <=> $1) FROM chunks GROUP BY 1 ORDER BY 2 LIMIT 10', size), :q)),
          groups, format('%s groups of %s chunks', groups, size))
FROM (VALUES (1000, 10), (7000, 3)) sizes (size, groups);
SELECT is(cardinality(top_k_rows('SELECT id % 37, min(emb <=> $1) FROM chunks GROUP BY 1 ORDER BY 2 LIMIT 10', :q)),
          10, 'ten groups that are each a whole cluster');

-- What depends on more than the nearest rows
SELECT ok(stays_exact(query, :q), 'exact: ' || query)
FROM (VALUES
    ('SELECT doc, min(emb <=> $1), count(*) FROM chunks GROUP BY doc ORDER BY 2 LIMIT 20'),
    ('SELECT doc, max(emb <=> $1) FROM chunks GROUP BY doc ORDER BY 2 LIMIT 20'),
    ('SELECT doc, min(emb <=> $1), min(id) FROM chunks GROUP BY doc ORDER BY 2 LIMIT 20'),
    ('SELECT doc, min(emb <=> $1) FILTER (WHERE id > 9000) FROM chunks GROUP BY doc ORDER BY 2 LIMIT 20'),
    ('SELECT doc, min(emb <=> $1), max(1 - (emb <=> $1)) FROM odd GROUP BY doc ORDER BY 2 LIMIT 20'),
    ('SELECT doc, min(emb <=> $1) FROM chunks GROUP BY doc HAVING min(emb <=> $1) > 0.5 ORDER BY 2 LIMIT 20'),
    ('SELECT doc, min(emb <=> $1) FROM chunks GROUP BY ROLLUP (doc) ORDER BY 2, 1 LIMIT 20'),
    ('SELECT * FROM (SELECT DISTINCT ON (doc) doc, emb <=> $1 AS d FROM chunks ORDER BY doc, id) s ORDER BY d LIMIT 20'),
    ('SELECT * FROM (SELECT DISTINCT ON (doc) doc, emb <=> $1 AS d FROM chunks ORDER BY doc, d DESC) s ORDER BY d LIMIT 20'),
    ('SELECT * FROM (SELECT DISTINCT ON (doc) doc, emb <=> $1 AS d FROM chunks
                     ORDER BY doc, round((emb <=> $1)::numeric, 1), id) s ORDER BY d LIMIT 20'),
    ('SELECT * FROM (SELECT DISTINCT ON (doc) doc, emb <=> $1 AS d FROM chunks ORDER BY doc, d) s
      WHERE d > 0.3 ORDER BY d LIMIT 20'),
    ('SELECT id, rank() OVER (PARTITION BY doc ORDER BY emb <=> $1) FROM chunks ORDER BY emb <=> $1 LIMIT 20'),
    ('SELECT id, lead(id) OVER (ORDER BY emb <=> $1) FROM chunks ORDER BY emb <=> $1 LIMIT 20'),
    ('SELECT id, rank() OVER (ORDER BY emb <=> $1) AS r FROM chunks ORDER BY r DESC LIMIT 20'),
    ('SELECT id, rank() OVER (ORDER BY emb <=> $1) FROM chunks ORDER BY id LIMIT 20'),
    ('SELECT * FROM (SELECT id, rank() OVER (ORDER BY emb <=> $1) FROM chunks) s WHERE id::text = ''7'' LIMIT 1'),
    ('SELECT * FROM (SELECT id, dense_rank() OVER (ORDER BY emb <=> $1) AS r FROM chunks) s WHERE r <= 20'),
    ('SELECT generate_series(1, id % 2) FROM chunks ORDER BY emb <=> $1 LIMIT 20'),
    ('SELECT id FROM chunks ORDER BY emb <=> $1 LIMIT 20 FOR SHARE'),
    ('SELECT c.id, d.doc FROM docs d LEFT JOIN odd c ON c.id = d.doc - 9 ORDER BY emb <=> $1 NULLS FIRST, 2 LIMIT 20')
) queries (query);

SELECT ok(uses_no_ivf('SELECT id, count(*) OVER () FROM chunks ORDER BY emb <=> $1 LIMIT 10', :q),
          'a window that reads every row does not read them through the index');

CREATE TABLE tags AS SELECT id AS chunk, doc AS tag FROM chunks;
ANALYZE tags;
SELECT ok(NOT has_top_k('SELECT id, tag FROM chunks LEFT JOIN tags ON chunk = id ORDER BY emb <=> $1 LIMIT 10', :q),
          'no stream would read a large table for each of its rows');
SELECT ok(uses_no_ivf('SELECT id FROM chunks WHERE doc = 3 AND emb <=> (SELECT $1) < 1.1', :q),
          'a ball does not displace a rare filter');

-- Vectors in TOAST, and a filter without statistics
CREATE TABLE wide AS
SELECT id, '{"lang": "en"}'::jsonb AS meta, test_vector(id, 768)::vector(768) AS emb FROM generate_series(1, 2500) id;
CREATE INDEX ON wide USING ivf (emb vector_cosine_ops);
ANALYZE wide;
SELECT quote_literal(test_vector(-1, 768)) AS wide \gset
SELECT is(top_k_counter('Fallbacks', $$SELECT id FROM wide WHERE meta ->> 'lang' = 'en' ORDER BY emb <=> $1 LIMIT $$ || k, :wide),
          0::bigint, format('LIMIT %s of 768 dimensions is by the index', k))
FROM unnest('{10,50}'::int[]) k;

CREATE FUNCTION match_documents(q vector, k int, filter jsonb) RETURNS SETOF int LANGUAGE plpgsql
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY SELECT id FROM wide WHERE meta @> filter ORDER BY emb <=> q LIMIT k;
END $$;
SELECT count(*) FROM match_documents(:wide, 10, '{}') \gset
SELECT cmp_ok(pages_of($$SELECT * FROM match_documents($1, 10, '{"lang": "en"}')$$, :wide), '<=',
              3 * pages_of('SELECT id FROM wide ORDER BY emb <=> $1 LIMIT 10', :wide),
              'and so is the generic plan of a function');

SELECT * FROM finish();
