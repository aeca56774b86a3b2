-- The functions that take a partitioned index cover all its parts.
\i test/lib/helpers.sql
SELECT plan(38);
SET enable_sort = off;

-- Two levels, an empty partition, and one whose columns are in another order.
CREATE TABLE items (id int, emb vector(24)) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF items FOR VALUES FROM (0) TO (6000) PARTITION BY HASH (id);
CREATE TABLE low_0 PARTITION OF low FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE low_1 PARTITION OF low FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE TABLE high (gone int, emb vector(24), id int);
ALTER TABLE high DROP COLUMN gone;
ALTER TABLE items ATTACH PARTITION high FOR VALUES FROM (6000) TO (20000);
CREATE TABLE empty PARTITION OF items DEFAULT;
CREATE INDEX by_length ON items USING ivf (emb);
SELECT test_queries(80, 24, 1, 1) AS queries \gset

SELECT is(ivf_recall('by_length'), NULL, 'no rows, no recall');
INSERT INTO items SELECT i, test_vector(i, 24, 1, 1) FROM generate_series(1, 12000) i;
CREATE INDEX by_angle ON items USING ivf (emb vector_cosine_ops) WITH (store = int8);
CREATE INDEX by_product ON items USING ivf (emb vector_ip_ops);
DELETE FROM items WHERE id % 50 = 0;
VACUUM ANALYZE items;

CREATE VIEW parts AS
SELECT relid, info.* FROM pg_partition_tree('by_length'), ivf_info(relid) info WHERE isleaf;

-- ivf_info()
SELECT results_eq(
    $$SELECT rows, lists, largest_list, tail_rows, dead_rows, run_bytes, row_bytes FROM ivf_info('by_length')$$,
    $$SELECT sum(rows)::bigint, sum(lists)::bigint, max(largest_list), sum(tail_rows)::bigint,
          sum(dead_rows)::bigint, sum(run_bytes)::bigint, sum(row_bytes)::bigint FROM parts$$,
    'ivf_info() has the totals of the parts');
SELECT is((ivf_info('by_length')).rows, 11760::bigint, 'and so all the entries');
SELECT is((ivf_info('low_emb_idx')).rows, 5880::bigint, 'or those below an inner index');
SELECT is(meta_bytes + directory_bytes + router_bytes + run_bytes + tail_bytes + row_bytes
              + free_bytes + leaked_bytes,
          (SELECT sum(pg_relation_size(relid))::bigint FROM parts), 'its sizes add up to the files')
FROM ivf_info('by_length');

BEGIN;
ALTER INDEX high_emb_idx SET (quantizer = int8, recall_target = 0.8);
SELECT ivf_compute_centroids('high_emb_idx'), ivf_clear_centroids('empty_emb_idx') \gset
SELECT results_eq(
    $$SELECT dimensions, metric, store, quantizer, recall_target, centroids_pinned, rows_by_quantizer
      FROM ivf_info('by_length')$$,
    $$VALUES (24, 'l2', 'full', NULL, 0.8::float8, true, '{"binary": 5880, "int8": 5880}'::jsonb)$$,
    'where parts differ');
ROLLBACK;
REINDEX INDEX by_length;

-- ivf_recall().  The searches of the parts share a bound, and allow for each other.
CREATE FUNCTION top_k(operator text, k int) RETURNS text
    RETURN format('SELECT id FROM items ORDER BY emb %s $1 LIMIT %s', operator, k);
CREATE TABLE cases (index, part, operator, k) AS
VALUES ('by_length'::regclass, 'high_emb_idx'::regclass, '<->', 10), ('by_length', 'high_emb_idx', '<->', 1),
       ('by_length', 'high_emb_idx', '<->', 50), ('by_angle', 'high_emb_idx1', '<=>', 10),
       ('by_product', 'high_emb_idx2', '<#>', 10);
CREATE VIEW comparisons AS
SELECT ok(measured < 1 AND abs(ivf_recall(index, k, :'queries') - measured) < 1e-9,
          format('%s with k = %s, nprobe = %s: %s', operator, k, current_setting('ivf.nprobe'), measured))
FROM cases, recall_of(part, top_k(operator, k), :'queries') measured;

SELECT matches(plan_of(top_k('<->', 10), test_vector(-1, 24)), 'IvfTopK.*Append',
               'a query searches the parts beneath one node');

-- Until the delete commits, no search marks its rows, and so changes the next search.
BEGIN;
DELETE FROM items WHERE id % 5 = 0;
SET ivf.nprobe = 1;
TABLE comparisons;
SELECT cmp_ok(ivf_recall('by_length', 1), '<', 0.9::float8, 'a sampled row does not find itself');
RESET ivf.nprobe;
SET ivf.recall_target = 0.2;
TABLE comparisons;
SET ivf.recall_target = 1;
SELECT is(ivf_recall('by_length'), 1::float8, 'an exact search');
RESET ivf.recall_target;
COMMIT;

-- ivf_check().  A changed definition makes an index differ from its table.
SELECT lives_ok($$SELECT ivf_check('by_length'), ivf_check('by_angle')$$, 'ivf_check() passes');
CREATE FUNCTION is_wanted(id int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN id < 50 OR id = 5999; END';
CREATE INDEX some_rows ON items USING ivf (emb) WHERE is_wanted(id);
CREATE OR REPLACE FUNCTION is_wanted(id int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN id < 50 OR id = 6001; END';
SELECT throws_like($$SELECT ivf_check('some_rows')$$, 'index "high_emb_idx3" lacks the row%',
                   'and names the part that lacks a row');
DROP INDEX some_rows;

-- ivf_maintain()
CREATE TABLE loaded (id int, emb vector(24)) PARTITION BY HASH (id);
CREATE TABLE loaded_0 PARTITION OF loaded FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE loaded_1 PARTITION OF loaded FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE INDEX loaded_ivf ON loaded USING ivf (emb) WITH (maintain_on_insert = off);
INSERT INTO loaded SELECT * FROM items LIMIT 3000;
SELECT results_eq($$SELECT maintenance_due, backlog_rows, lists FROM ivf_info('loaded_ivf')$$,
                  $$VALUES ('{backlog}'::text[], 3000::bigint, 2::bigint)$$, 'the backlogs of the parts add up');
SELECT cmp_ok(ivf_maintain('loaded_ivf'), '>=', 2::bigint, 'ivf_maintain() makes steps in each part');
SELECT results_eq($$SELECT needs_maintenance, backlog_rows, lists > 4 FROM ivf_info('loaded_ivf')$$,
                  'VALUES (false, 0::bigint, true)', 'and leaves none');

-- ivf_calibrate().  An index that keeps queries is of format 2.
CREATE TABLE mixed (id int, emb vector) PARTITION BY LIST (id);
CREATE TABLE mixed_1 PARTITION OF mixed FOR VALUES IN (1);
CREATE TABLE mixed_2 PARTITION OF mixed FOR VALUES IN (2);
CREATE TABLE mixed_3 PARTITION OF mixed FOR VALUES IN (3);
CREATE INDEX mixed_ivf ON mixed USING ivf (emb);
INSERT INTO mixed VALUES (2, '[1,2]'), (2, '[2,3]');
SELECT is((ivf_info('mixed_ivf')).dimensions, 2, 'parts without a vector have no say in the dimensions');
SELECT is(ivf_recall('mixed_ivf'), 1::float8, 'nor in the recall');
INSERT INTO mixed VALUES (3, '[1,2,3]');
SELECT is((ivf_info('mixed_ivf')).dimensions, NULL, 'parts may differ in them');
SELECT throws_like($$SELECT ivf_recall('mixed_ivf')$$, 'different vector dimensions%',
                   'which ivf_recall() refuses, as a query does');
SELECT throws_like($$SELECT ivf_calibrate('mixed_ivf', '{"[1,2]"}')$$, 'different vector dimensions%',
                   'ivf_calibrate() refuses queries that do not suit the last part');
SELECT results_eq($$SELECT dimensions, format_version FROM ivf_info('mixed_1_emb_idx')
                    UNION ALL SELECT dimensions, format_version FROM ivf_info('mixed_2_emb_idx')$$,
                  'VALUES (NULL::int, 1), (2, 1)', 'before it has changed the others');
SELECT ivf_calibrate('by_length', :'queries') \gset
SELECT is(array_agg(format_version), '{2,2,2,2}', 'each part keeps good queries') FROM parts;
SELECT lives_ok($$SELECT ivf_calibrate('by_length', NULL), ivf_check('by_length')$$, 'and forgets them');

-- Parts that are missing.
CREATE FOREIGN DATA WRAPPER nowhere;
CREATE SERVER nowhere FOREIGN DATA WRAPPER nowhere;
CREATE TABLE spread (id int, emb vector(2)) PARTITION BY LIST (id);
CREATE FOREIGN TABLE far PARTITION OF spread FOR VALUES IN (0) SERVER nowhere;
CREATE INDEX spread_ivf ON ONLY spread USING ivf (emb);
SELECT throws_ok($$SELECT ivf_check('spread_ivf')$$, 'index "spread_ivf" has no parts',
                 'a foreign partition is no part');
CREATE TABLE near (LIKE spread);
INSERT INTO near VALUES (1, '[1,2]');
ALTER TABLE spread ATTACH PARTITION near FOR VALUES IN (1);
CREATE INDEX late_ivf ON ONLY spread USING ivf (emb);
CREATE INDEX near_ivf ON near USING ivf (emb);
SELECT throws_ok($$SELECT ivf_info('late_ivf')$$, 'index "late_ivf" has no valid part on table "near"',
                 'nor is an index that is not attached');
ALTER INDEX late_ivf ATTACH PARTITION near_ivf;
SELECT is((ivf_info('late_ivf')).rows, 1::bigint, 'until it is');
UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'near_ivf'::regclass;
SELECT throws_ok($$SELECT ivf_info('late_ivf')$$, '55000', NULL, 'nor one that is not valid');

-- Indexes are not inherited, so an index on such a parent is an ordinary one.
CREATE TABLE elder (emb vector(2));
CREATE TABLE heir () INHERITS (elder);
CREATE INDEX elder_ivf ON elder USING ivf (emb);
CREATE INDEX ON heir USING ivf (emb);
INSERT INTO elder VALUES ('[1,2]');
INSERT INTO heir VALUES ('[1,2]'), ('[3,4]');
SELECT is((ivf_info('elder_ivf')).rows, 1::bigint, 'inheritance alone makes no parts');

BEGIN;
SELECT ivf_info('by_length'), ivf_recall('by_length', 1, :'queries'), ivf_prewarm('by_length') \gset
SELECT is_empty($$SELECT relation::regclass FROM pg_locks
                  WHERE pid = pg_backend_pid() AND relation::regclass::text ~ '^(items|low|high|by_)'$$,
                'no lock outlasts a call');
COMMIT;

SELECT * FROM finish();
