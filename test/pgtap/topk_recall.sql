-- Rows that never reach the node do not cost recall, and partitions share a bound.
\i test/lib/topk.sql
SELECT plan(10);

CREATE TABLE items WITH (autovacuum_enabled = off) AS
SELECT id, id % 200 AS topic, test_vector(id, 48, 200, 1.2)::vector(48) AS emb FROM generate_series(1, 20000) id;
CREATE INDEX items_idx ON items USING ivf (emb);
CREATE TABLE parts (LIKE items) PARTITION BY HASH (id);
SELECT format('CREATE TABLE parts_%s PARTITION OF parts FOR VALUES WITH (MODULUS 20, REMAINDER %1$s)', i)
FROM generate_series(0, 19) i \gexec
INSERT INTO parts TABLE items;
CREATE INDEX ON parts USING ivf (emb);
ANALYZE items, parts;
SELECT quote_literal(test_queries(30, 48, 200, 1.2)) AS queries \gset
SET enable_seqscan = off;

SELECT cmp_ok(ann_recall_of('items_idx', format('SELECT id FROM items ORDER BY emb <-> $1 LIMIT %s', k), :queries),
              '>=', 0.93::float8, 'LIMIT ' || k)
FROM unnest('{1,10,100}'::int[]) k;
SELECT cmp_ok(recall_of('items_idx', format('SELECT id FROM items WHERE %s ORDER BY emb <-> $1 LIMIT 10', clause), :queries),
              '>=', 0.93::float8, 'a filter that follows the vectors: ' || clause)
FROM unnest(ARRAY['topic >= 100', 'topic >= 180', 'topic >= 198']) clause;

SELECT cmp_ok(recall_of('parts_0_emb_idx', 'SELECT id FROM parts ORDER BY emb <-> $1 LIMIT 10', :queries),
              '>=', 0.93::float8, 'over partitions');
SELECT cmp_ok(sum(top_k_counter('Rows Reranked', 'SELECT id FROM parts ORDER BY emb <-> $1 LIMIT 10', q)), '<',
              20 * sum(top_k_counter('Rows Reranked', 'SELECT id FROM parts_0 ORDER BY emb <-> $1 LIMIT 10', q)) / 2,
              'which do not each find their own ten')
FROM unnest(:queries::vector[]) q;

-- In one transaction, so that no version can be pruned.
BEGIN;
DELETE FROM items WHERE id > 3000;
SELECT format('UPDATE items SET emb = emb + test_vector(id, 48, 3000, 0, %s) * array_fill(0.02, ''{48}'')::vector', i)
FROM generate_series(1, 16) i \gexec
SELECT cmp_ok(recall_of('items_idx', 'SELECT id FROM items ORDER BY emb <-> $1 LIMIT 10', :queries),
              '>=', 0.93::float8, 'among 16 dead versions of each row');
SELECT cmp_ok(top_k_counter('Rows Discarded', 'SELECT id FROM items ORDER BY emb <-> $1 LIMIT 10', (:queries::vector[])[1]),
              '>', 100::bigint, 'which are counted as discarded');
COMMIT;

SELECT * FROM finish();
