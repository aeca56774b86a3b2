-- A partitioned table is searched by one top-k node, over an Append of scans.
\i test/lib/filtering.sql
SELECT plan(12);
\set q '''[0.1,0.2,0.3,0.4]'''

CREATE TABLE docs (id int, day int, genre int, flag boolean, emb vector(4))
    PARTITION BY RANGE (day);
SELECT format('CREATE TABLE docs_%s PARTITION OF docs FOR VALUES FROM (%1$s) TO (%s)',
              day, day + 1)
FROM generate_series(1, 99) day \gexec

-- A partition may have its columns in another order.
CREATE TABLE docs_0 (emb vector(4), flag boolean, genre int, day int, id int);
ALTER TABLE docs ATTACH PARTITION docs_0 FOR VALUES FROM (0) TO (1);
INSERT INTO docs
SELECT id, id % 100, id % 7, id % 3 = 0,
    ARRAY[noise(id, 1), noise(id, 2), noise(id, 3), noise(id, 4)]
FROM generate_series(1, 50000) id;
CREATE INDEX docs_idx ON docs USING ivf (emb, genre, flag);
CREATE INDEX ON docs USING ivf (emb vector_cosine_ops);
ANALYZE docs;

CREATE FUNCTION scans_in(query text, options text DEFAULT 'COSTS OFF') RETURNS int
    RETURN regexp_count(plan_of(query, :q, options), 'Order By:');
CREATE FUNCTION appends_ok(query text, scans int, description text) RETURNS text
    RETURN is((plan_of(query, :q) ~ 'IvfTopK\)\s+->  Append', scans_in(query),
               searched_rows(query, :q))::text,
              (true, scans, exact_rows(query, :q))::text, description);

SET ivf.recall_target = 1;
SELECT appends_ok(nearest('docs', 'day BETWEEN 0 AND 4', 10), 5, 'a range prunes');
SELECT appends_ok(nearest('docs', 'day IN (0, 50) AND genre IN (1, 2) AND flag', 10),
                  2, 'a list prunes');

-- Each discard would rebuild the entries of all 300 open relations.
SET test.discard = off;
SELECT appends_ok(nearest('docs', 'true', 10), 100, 'every partition is searched');
SELECT is(regexp_count(plan_of(nearest('docs', 'genre IN (1, 2) AND flag', 10), :q),
                       'Index Cond: [^\n]*ANY[^\n]*flag'),
          100, 'lists and booleans reach each partition''s index');
SELECT appends_ok('SELECT id FROM docs ORDER BY 1 - (emb <=> $1) DESC LIMIT 10', 100,
                  'so does a similarity');
SELECT appends_ok(nearest('docs', 'emb <-> $1 < 0.1', 10), 100, 'and a bound');
RESET ivf.recall_target;

-- A search of a small partition opens all its lists, so two are made larger.
INSERT INTO docs
SELECT id, id % 2, 0, false, ARRAY[noise(id, 1), noise(id, 2), noise(id, 3), noise(id, 4)]
FROM generate_series(50001, 55000) id;
SELECT cmp_ok(ann_recall_of('docs_0_emb_genre_flag_idx', nearest('docs', 'day < 2', 10),
                            test_queries(20, 4, 37, 0.1)), '>=', 0.93::float8,
              'a shared bound keeps the recall');

SELECT plan_of(nearest('docs', 'true', 10), :q,
               'ANALYZE, BUFFERS, FORMAT JSON')::jsonb #> '{0,Plan}' AS top \gset
SELECT cmp_ok((SELECT sum(n::numeric) FROM jsonb_path_query(:'top',
                   'strict $.Plans[0].Plans[0].Plans[*]."Actual Rows"') n),
              '<', 110::numeric, 'the partitions give about one row each, not ten');

PREPARE recent(vector, int) AS
    SELECT id FROM docs WHERE day >= $2 ORDER BY emb <-> $1 LIMIT 10;
SET plan_cache_mode = force_generic_plan;
\set execute '''EXECUTE recent(''''[0,0,0,0]'''', 97)'''
SELECT matches(plan_of(:execute), 'IvfTopK.*Append.*Subplans Removed: 97',
               'a generic plan prunes when it starts');
SELECT is(scans_in(:execute), 3, 'and scans the indexes that are left');
RESET plan_cache_mode;

SELECT ok(plan_of(query, :q) !~ 'IvfTopK' AND rows_of(query, :q) = exact_rows(query, :q),
          'without LIMIT the result is exact')
FROM (VALUES ('SELECT emb <-> $1 FROM docs ORDER BY 1')) queries (query);

-- ATTACH adopts an index only if it has the same partition keys.
CREATE TABLE keyed (day int, tenant int, emb vector(4)) PARTITION BY LIST (day);
CREATE INDEX ON keyed USING ivf (emb, tenant ivf_partition_ops);
CREATE TABLE unkeyed (LIKE keyed);
CREATE INDEX unkeyed_idx ON unkeyed USING ivf (emb, tenant);
ALTER TABLE keyed ATTACH PARTITION unkeyed DEFAULT;
SELECT ok(NOT relispartition, 'metadata is not taken for a partition key')
FROM pg_class WHERE relname = 'unkeyed_idx';

SELECT * FROM finish();
