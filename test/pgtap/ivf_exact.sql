-- An exact search passes over the rows that their codes prove too far, and no others.
\i test/lib/store.sql
SELECT plan(66);

CREATE FUNCTION moved(v vector, factor float8, shift float8) RETURNS vector IMMUTABLE
    RETURN ARRAY(SELECT x * factor + shift FROM unnest(v::real[]) x)::vector;

CREATE PROCEDURE index_all(tab text, columns text DEFAULT '(emb vector_%s_ops)')
LANGUAGE plpgsql AS $$
DECLARE
    metric text;
BEGIN
    FOR metric IN SELECT name FROM metrics LOOP
        EXECUTE format('CREATE INDEX %s_%s ON %1$s USING ivf %3$s',
                       tab, metric, format(columns, metric));
    END LOOP;
END $$;

CREATE FUNCTION reranked(index regclass, query text, q vector) RETURNS bigint
LANGUAGE sql AS 'SELECT index_rows(index, query, q); SELECT rows_reranked FROM ivf_last_scan()';

-- The last rows are in tails, and some are dead.
CREATE TABLE items (id int, tag text, emb vector(32)) WITH (autovacuum_enabled = off);
INSERT INTO items SELECT i, repeat(md5((i % 2)::text), 1 + i % 3 * 10), test_vector(i, 32)
FROM generate_series(1, 11000) i;
CALL index_all('items', '(emb vector_%s_ops, id, tag)');
INSERT INTO items SELECT i, 'new', test_vector(i, 32) FROM generate_series(11001, 12000) i;

-- Until this commits, no search can mark the dead entries.
BEGIN;
DELETE FROM items WHERE id % 7 = 0;

CREATE VIEW cases AS
SELECT name, operator, ('items_' || name)::regclass AS index FROM metrics;
SELECT test_vector(-1, 32) AS q, test_queries(10, 32) AS queries \gset
SET ivf.recall_target = 1;

SELECT ok(bool_and(same_as_exact(index, distances('items', operator, k), q)),
          format('%s: the nearest %s', name, k))
FROM cases, unnest('{10, 1500, 20000}'::int[]) k,
    unnest((:'queries'::vector[])[:CASE k WHEN 10 THEN 10 ELSE 2 END]) q
GROUP BY name, k;
SELECT cmp_ok(max(reranked(index, distances('items', operator, 10), q)), '<', 2000::bigint,
              name || ': most rows are not read')
FROM cases, unnest(:'queries'::vector[]) q GROUP BY name;
SELECT is(reranked(index, distances('items', operator, 20000), :'q'), 12000::bigint,
          name || ': a search to the end reads each once')
FROM cases;
COMMIT;

SELECT ok(same_as_exact(index, distances('items', operator, 300, clause), :'q'),
          format('%s: where %s', name, clause))
FROM cases, unnest(ARRAY['id > 6000', 'id BETWEEN 10900 AND 11100', 'id % 50 = 0',
                         $$tag LIKE 'c4%'$$]) clause;
SELECT ok(plan_of(query, :'q') ~ 'Index Cond' AND same_as_exact(index, query, :'q'),
          format('%s: a bound with %s at row %s', name, comparison, k))
FROM cases, unnest('{<,<=}'::text[]) comparison, unnest('{3, 2000}'::int[]) k,
    btrim((exact_rows(distances('items', operator, k), :'q'))[k], '()') bound,
    distances('items', operator, 5000, format('emb %s $1 %s %s', operator, comparison, bound)) query;

-- Where rounding, underflow or overflow decide the order.
CREATE TABLE scales (label text, factor float8, shift float8);
INSERT INTO scales VALUES ('remote', 1, 1e6), ('narrow', 1e-3, 1), ('tiny', 1e-22, 0),
    ('small', 1e-14, 0), ('large', 1e14, 0), ('huge', 1e19, 0);
CREATE TABLE odd (emb vector(8));
CALL index_all('odd');
INSERT INTO odd SELECT moved(test_vector(i, 8), factor, shift)
FROM generate_series(1, 1500) i, scales;
INSERT INTO odd SELECT moved(test_vector(1, 8), i % 2, 0) FROM generate_series(1, 200) i;
INSERT INTO odd VALUES (NULL);

SELECT ok(bool_and(same_as_exact(('odd_' || name)::regclass, distances('odd', operator, k),
                                 moved(test_vector(-1, 8), factor, shift))),
          format('%s: a %s query', name, label))
FROM metrics, scales, unnest('{40, 10000}'::int[]) k GROUP BY name, label;

CREATE TABLE halves AS SELECT emb::halfvec(32) FROM items WHERE id < 5000;
CALL index_all('halves', '(emb halfvec_%s_ops)');
SELECT ok(bool_and(same_as_exact(('halves_' || name)::regclass, format(
              'SELECT emb %s $1::halfvec FROM halves ORDER BY 1 LIMIT 50', operator), q)),
          name || ': halfvec')
FROM metrics, unnest(:'queries'::vector[]) q GROUP BY name;

SELECT count(ivf_set_centroids(index, ARRAY[moved(:'q', 1e-9, 0), moved(:'q', 0.3, 0.1),
                                            moved(:'q', 1e9, 0)])) AS imported FROM cases \gset
SELECT ok(bool_and(same_as_exact(index, distances('items', operator, 50), q)),
          name || ': centroids that suit no row')
FROM cases, unnest(:'queries'::vector[]) q GROUP BY name;

-- Other codes prove nothing.
ALTER INDEX items_l2 SET (quantizer = int8);
REINDEX INDEX items_l2;
ALTER INDEX items_cosine SET (store = int8);
REINDEX INDEX items_cosine;
ALTER INDEX items_ip SET (quantizer = none);
REINDEX INDEX items_ip;
SELECT ok(same_as_exact(index, distances('items', operator, 10), :'q')
          AND reranked(index, distances('items', operator, 10), :'q') >= (SELECT count(*) FROM items),
          name || ': with other options, every row is read')
FROM cases;

SELECT * FROM finish();
