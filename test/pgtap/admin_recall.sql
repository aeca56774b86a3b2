-- ivf_recall() agrees with recall measured by queries.
\i test/lib/helpers.sql
SELECT plan(12);
SET enable_sort = off;

CREATE TABLE items (id int, emb vector(24)) WITH (autovacuum_enabled = off);
CREATE INDEX by_length ON items USING ivf (emb);
SELECT test_queries(15, 24, 1, 1) AS queries \gset
SELECT is(ivf_recall('by_length'), NULL, 'no rows, no recall');
SELECT is(ivf_recall('by_length', 10, :'queries'), NULL, 'whatever the queries');

INSERT INTO items SELECT i, test_vector(i, 24, 1, 1) FROM generate_series(1, 4000) i;
INSERT INTO items VALUES (4001, NULL), (4002, array_fill(0, '{24}')::vector);
CREATE INDEX by_angle ON items USING ivf (emb vector_cosine_ops);
CREATE INDEX by_product ON items USING ivf (emb vector_ip_ops);

-- Until the delete commits, no search marks its rows, and so changes the next search.
BEGIN;
DELETE FROM items WHERE id % 4 = 0;

SET ivf.nprobe = 2;
SELECT ok(measured < 0.9 AND abs(ivf_recall(index, k, :'queries') - measured) < 1e-9,
          format('%s with k = %s, among dead rows', operator, k))
FROM (VALUES ('by_length'::regclass, '<->', 10), ('by_length', '<->', 1), ('by_length', '<->', 50),
             ('by_angle', '<=>', 10), ('by_product', '<#>', 10)) AS cases (index, operator, k),
    recall_of(index, format('SELECT id FROM items ORDER BY emb %s $1 LIMIT %s', operator, k),
              :'queries') measured;

SELECT cmp_ok(ivf_recall('by_length', 1), '<', 0.9::float8, 'a sampled row does not find itself');
SELECT is(ivf_recall('by_length'), ivf_recall('by_length', 10), 'the sample is repeatable');
COMMIT;
RESET ivf.nprobe;
SELECT cmp_ok(ivf_recall('by_length'), '>=', 0.93::float8, 'the default target');
SET ivf.recall_target = 1;
SELECT is(ivf_recall('by_length', 10000, :'queries'), 1::float8, 'k beyond the rows');
SELECT is(ivf_recall('by_angle', 3, test_queries(300, 24)), 1::float8, 'an exact search, in batches');

SELECT * FROM finish();
