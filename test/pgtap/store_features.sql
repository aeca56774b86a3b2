-- store = int8 with the index's other features, and changing the option.
\i test/lib/store.sql
\i test/lib/maintenance.sql
SELECT plan(28);
SET client_min_messages = warning;
SELECT test_vector(-1, 24) AS q, test_queries(100, 24) AS queries \gset

CREATE TABLE docs (id int, tenant int, genre text, emb vector(24))
    WITH (autovacuum_enabled = off);
CREATE INDEX grown ON docs USING ivf (emb, tenant ivf_partition_ops, genre) INCLUDE (id)
    WITH (store = int8);
INSERT INTO docs
SELECT i, least(i % 10, 3), 'g' || i % 7, CASE WHEN i % 500 > 0 THEN test_vector(i, 24) END
FROM generate_series(1, 5000) i;
SELECT ok(lists > 10 AND store = 'int8', 'an index grows from empty') FROM ivf_info('grown');
DELETE FROM docs WHERE id % 3 = 0;
VACUUM docs;
SELECT ok(is_sound('grown'), 'and is vacuumed');
SELECT cmp_ok(ann_recall_at_ten('grown', :'queries', filter), '>=', 0.9, 'recall where ' || filter)
FROM unnest(ARRAY['true', 'tenant = 3', $$tenant = 3 AND genre IN ('g1', 'g2')$$]) filter;
SELECT ivf_compute_centroids('grown') \gset
SELECT ok(is_sound('grown', 'tenant = 1'), 'it is retrained');

SET ivf.recall_target = 1;
SET enable_seqscan = off;
SELECT ok(plan_of(query, :'q') ~ 'Index Only Scan' AND same_rows_as_exact('grown', query, :'q'),
          'an index-only scan gives true vectors: ' || query)
FROM unnest(ARRAY['SELECT id, emb FROM docs ORDER BY emb <-> $1 LIMIT 4000',
                  $$SELECT id, emb FROM docs WHERE genre = 'g3'$$,
                  'SELECT count(*), count(emb) FROM docs WHERE tenant = 0']) query;

-- A plan that was made for one store runs on the other.
CREATE UNLOGGED TABLE small AS
SELECT i AS id, test_vector(i, 24)::vector(24) AS emb FROM generate_series(1, 300) i;
INSERT INTO small VALUES (0, ('[-0' || repeat(',1', 23) || ']')::vector);
CREATE INDEX changing ON small USING ivf (emb) INCLUDE (id);
VACUUM small;
SET plan_cache_mode = force_generic_plan;
PREPARE cached (vector) AS SELECT id, emb::text FROM small ORDER BY emb <-> $1 LIMIT 400;
SELECT format('EXECUTE cached(%L)', :'q') AS cached,
    exact_rows('SELECT id, emb::text FROM small ORDER BY emb <-> $1', :'q') AS answer \gset
CREATE FUNCTION state_of(index regclass) RETURNS text
BEGIN ATOMIC
    SELECT ivf_check(index);
    SELECT store FROM ivf_info(index);
END;
SELECT matches(plan_of(:'cached'), 'Index Only Scan using changing', 'a cached index-only plan');
SELECT is(state_of('changing'), 'full', 'full is the default');
ALTER INDEX changing SET (store = int8);
UPDATE small SET id = -id WHERE id < 50;
UPDATE small SET id = -id WHERE id < 50;
SELECT is(state_of('changing'), 'full', 'ALTER INDEX leaves the store as built');
SELECT is(rows_of(:'cached'), :'answer', 'and the answer');
REINDEX INDEX changing;
SELECT is(state_of('changing'), 'int8', 'REINDEX applies it');
SELECT is(rows_of(:'cached'), :'answer', 'with the same answer, down to the sign of zero');
ALTER INDEX changing RESET (store);
UPDATE small SET id = -id WHERE id < 50;
UPDATE small SET id = -id WHERE id < 50;
SELECT is(state_of('changing'), 'int8', 'RESET leaves it too');
SELECT is(rows_of(:'cached'), :'answer', 'and the answer');
REINDEX INDEX CONCURRENTLY changing;
SELECT is(state_of('changing'), 'full', 'REINDEX CONCURRENTLY applies that');
SELECT throws_ok('ALTER INDEX changing SET (store = int4)', '22023', NULL, 'no other store');
RESET plan_cache_mode;

-- The vector is the second expression of a partial index.
CREATE TABLE arrays AS
SELECT i AS id, test_vector(i, 24 - i % 2)::real[] AS emb FROM generate_series(1, 600) i;
CREATE INDEX partial ON arrays USING ivf ((id % 3), (emb::vector(24))) WITH (store = int8)
    WHERE id % 2 = 0;
SELECT ok(same_as_exact('partial',
    distances('arrays', '<->', 300, 'id % 2 = 0 AND id % 3 > 0', 'emb::vector(24)'), :'q'),
    'an expression of a partial index');
SELECT is(ivf_recall('partial'), 1::float8, 'ivf_recall() evaluates it');

CREATE FUNCTION fickle(id int) RETURNS vector IMMUTABLE LANGUAGE plpgsql
SET search_path FROM CURRENT AS $$
BEGIN
    RETURN test_vector(id + current_setting('test.shift')::int, 24);
END $$;
SET test.shift = 0;
CREATE INDEX stale ON arrays USING ivf (fickle(id)) WITH (store = int8);
SET test.shift = 1;
SELECT throws_ok(format('SELECT rows_of(%L, %L)',
                        distances('arrays', '<->', 600, operand => 'fickle(id)'), :'q'),
                 'XX002', NULL, 'a scan reports a row that differs from its copy');
SELECT throws_ok($$SELECT ivf_check('stale')$$, 'XX002', NULL, 'and so does ivf_check()');

CREATE TABLE wide (emb vector(9000));
CALL index_as_int8('wide');
INSERT INTO wide SELECT test_vector(i, 9000, 2) FROM generate_series(1, 20) i;
VACUUM wide;
SELECT ok(same_as_exact(('wide_' || name)::regclass,
              format('SELECT md5(emb::text) FROM wide ORDER BY emb %s $1 LIMIT 20', operator),
              test_vector(-1, 9000, 2)), name || ': TOASTed vectors, with copies of two pages')
FROM metrics;

CREATE TABLE narrow AS SELECT test_vector(i, 3) AS emb FROM generate_series(1, 300) i;
CREATE INDEX narrow_idx ON narrow USING ivf (emb) WITH (store = int8);
SELECT ok(same_as_exact('narrow_idx', distances('narrow', '<->', 300), test_vector(-1, 3)),
          'vectors too short to gain from a copy');
SELECT index_rows('narrow_idx', distances('narrow', '<->', 300), test_vector(-1, 3)) \gset
SELECT is(rows_confirmed, 0::bigint, 'are kept in full') FROM ivf_last_scan();

SELECT * FROM finish();
