-- A top-k gets the index with default settings, and nothing else is approximate.
\i test/lib/topk.sql
RESET max_parallel_workers_per_gather;
SELECT plan(77);

CREATE TABLE narrow (id int, emb vector(8)) WITH (autovacuum_enabled = off);
INSERT INTO narrow SELECT i, test_vector(i, 8) FROM generate_series(1, 10000) i;
CREATE INDEX narrow_idx ON narrow USING ivf (emb);

-- The planner has seen this one only while it was empty.
CREATE TABLE grown (LIKE narrow INCLUDING INDEXES) WITH (autovacuum_enabled = off);
INSERT INTO grown TABLE narrow;

CREATE TABLE toasted (id int, emb vector(512)) WITH (autovacuum_enabled = off);
INSERT INTO toasted
SELECT id, emb::real[] || array_fill(0::real, '{504}') FROM narrow;
CREATE INDEX toasted_idx ON toasted USING ivf (emb);
SELECT cmp_ok(pg_relation_size(reltoastrelid), '>', 10000::bigint * 512 * 4,
    'the long vectors are out of line') FROM pg_class WHERE relname = 'toasted';

CREATE FUNCTION picks(label text, tab regclass, index regclass, q vector)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    query text := format('SELECT id FROM %s ORDER BY emb <-> $1 LIMIT ', tab);
    mode text;
BEGIN
    label := format('%s, %s: ', tab, label);
    RETURN QUERY SELECT ok(uses_index(index, query || k, q), label || 'LIMIT ' || k)
        FROM unnest('{1,10,100}'::int[]) k;
    EXECUTE format('PREPARE top (vector, int) AS %s $2', query);
    FOREACH mode IN ARRAY '{force_custom_plan,force_generic_plan}'::text[] LOOP
        PERFORM set_config('plan_cache_mode', mode, true);
        RETURN NEXT is(
            cardinality(index_rows(index, format('EXECUTE top (%L, 10)', q))), 10,
            label || 'LIMIT $2 under ' || mode);
    END LOOP;
    RESET plan_cache_mode;
    DEALLOCATE top;
END $$;

CREATE VIEW subjects (tab, index, q) AS VALUES
    ('narrow'::regclass, 'narrow_idx'::regclass, test_vector(-1, 8)),
    ('grown', 'grown_emb_idx', test_vector(-1, 8)),
    ('toasted', 'toasted_idx', test_vector(-1, 512));
SELECT picks('not analysed', tab, index, q) FROM subjects;
VACUUM ANALYZE narrow, grown, toasted;
SELECT picks('analysed', tab, index, q) FROM subjects;

SELECT test_vector(-1, 8) AS q \gset
SELECT ok(uses_index('narrow_idx', query, :'q') AND has_top_k(query, :'q'), 'a top-k: ' || query)
FROM (VALUES
    ('SELECT id FROM narrow ORDER BY $1 <-> emb LIMIT 10'),
    ('SELECT id, emb <-> $1 AS d FROM narrow ORDER BY d LIMIT 10 OFFSET 10'),
    ('SELECT id FROM narrow ORDER BY emb <-> $1 FETCH FIRST 5 ROWS WITH TIES'),
    ('SELECT id FROM narrow ORDER BY emb <-> (SELECT $1) LIMIT (SELECT 10)'),
    ('SELECT * FROM (SELECT id FROM narrow ORDER BY emb <-> $1) s LIMIT 10'),
    ('SELECT 1 NOT IN (SELECT id FROM narrow ORDER BY emb <-> $1 LIMIT 10)'),
    ('SELECT row_number() OVER () FROM narrow ORDER BY emb <-> $1 LIMIT 10'),
    ('SELECT rank() OVER (ORDER BY emb <-> $1) FROM narrow ORDER BY emb <-> $1 LIMIT 10')
) queries (query);
SELECT ok(uses_index('narrow_idx', query, :'q') AND NOT has_top_k(query, :'q'),
    'an exact search: ' || query)
FROM (VALUES
    ('SELECT id FROM narrow ORDER BY emb <-> $1 LIMIT 10 FOR UPDATE'),
    ('DECLARE c CURSOR FOR SELECT id FROM narrow ORDER BY emb <-> $1')
) queries (query);

-- From here on an approximate search would be tempting, and wrong.
INSERT INTO narrow SELECT generate_series(-50, -1), NULL;
SET ivf.nprobe = 1;
SET ivf.oversample = 1;
SET ivf.max_scan_rows = 20;
SET enable_seqscan = off;
SET enable_sort = off;

SELECT ok(stays_exact(query, :'q'), 'exact: ' || query)
FROM (VALUES
    ('SELECT id FROM narrow ORDER BY emb <=> $1 LIMIT 30'),
    ('SELECT id FROM narrow ORDER BY emb <#> $1 LIMIT 30'),
    ('SELECT id FROM narrow ORDER BY emb <+> $1 LIMIT 30'),
    ('SELECT emb <-> $1 FROM narrow ORDER BY 1 DESC LIMIT 90'),
    ('SELECT emb <-> $1 FROM narrow ORDER BY 1'),
    ('SELECT emb <-> $1 FROM narrow ORDER BY 1 LIMIT ALL'),
    ('SELECT emb <-> $1 FROM narrow ORDER BY 1 OFFSET 5'),
    ('SELECT DISTINCT emb <-> $1 FROM narrow ORDER BY 1'),
    ('SELECT emb <-> $1 FROM narrow UNION SELECT emb <-> $1 FROM narrow ORDER BY 1 LIMIT 90'),
    ('SELECT count(*) OVER () FROM
      (SELECT FROM narrow WHERE emb <-> $1 < 2 ORDER BY emb <-> $1) s LIMIT 10'),
    ('SELECT rank() OVER (ORDER BY emb <-> $1), emb <-> $1 FROM narrow'),
    ('SELECT array_agg(emb <-> $1 ORDER BY emb <-> $1) FROM narrow LIMIT 1'),
    ('SELECT min(emb <-> $1) FROM narrow'),
    ('SELECT array_agg(d) FROM (SELECT emb <-> $1 FROM narrow ORDER BY 1) s (d) LIMIT 1'),
    ('SELECT count(*) FROM narrow'),
    ('SELECT rank() OVER w, lag(id) OVER w, count(*) OVER w FROM narrow
      WINDOW w AS (ORDER BY emb <-> $1) ORDER BY emb <-> $1 LIMIT 10'),
    ('SELECT count(*) FROM narrow WHERE id NOT IN
      (SELECT id FROM narrow WHERE emb <-> $1 < 2 ORDER BY emb <-> $1)'),
    ('SELECT 0 < ALL (SELECT * FROM (SELECT emb <-> $1 FROM narrow ORDER BY 1) s LIMIT ALL)'),
    ('SELECT id, count(*) OVER () FROM narrow WHERE emb <-> $1 < 2 ORDER BY emb <-> $1 LIMIT 10'),
    ('SELECT cume_dist() OVER (ORDER BY emb <-> $1) FROM narrow WHERE emb <-> $1 < 2 LIMIT 10'),
    ('SELECT max(id) OVER (ORDER BY emb <-> $1 ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING)
      FROM narrow WHERE emb <-> $1 < 2 ORDER BY emb <-> $1 LIMIT 10'),
    ('SELECT rank() OVER (ORDER BY emb <-> $1), rank() OVER (ORDER BY id)
      FROM narrow WHERE emb <-> $1 < 2 ORDER BY emb <-> $1 LIMIT 10')
) queries (query);

RESET ivf.max_scan_rows;
SELECT ok(top_k_is_right(query, :'q'), 'a top-k with the right rows: ' || query)
FROM (VALUES
    ('SELECT emb <-> $1 FROM narrow ORDER BY 1 NULLS FIRST LIMIT 90'),
    ('SELECT DISTINCT emb <-> $1 FROM narrow ORDER BY 1 LIMIT 90'),
    ('SELECT DISTINCT ON (emb <-> $1) id FROM narrow ORDER BY emb <-> $1 LIMIT 90')
) queries (query);

-- A node that relies on the order must get it, although some rows are found late.
SET enable_hashjoin = off;
SET enable_nestloop = off;
SET enable_hashagg = off;
CREATE TABLE distances AS SELECT id, emb <-> :'q' AS d FROM narrow;
CREATE INDEX ON distances (d);
SELECT cardinality(index_rows('narrow_idx', 'SELECT id FROM narrow ORDER BY emb <-> $1 LIMIT 99999', :'q')) \gset
SELECT cmp_ok(rows_late, '>', 0::bigint, 'some rows are late') FROM ivf_last_scan();
SELECT ok(plan_of(query, :'q') LIKE plan
    AND sorted(rows_of(query, :'q')) = sorted(exact_rows(query, :'q')), 'in order: ' || query)
FROM (VALUES
    ('SELECT a.id, b.id FROM narrow a LEFT JOIN distances b ON a.emb <-> $1 = b.d
      ORDER BY a.emb <-> $1', 'Merge Left Join%narrow_idx%Order By:%'),
    ('SELECT a.id, b.id FROM narrow a LEFT JOIN distances b ON a.emb <-> $1 = b.d
      ORDER BY a.emb <-> $1 LIMIT 99999', '%Merge Left Join%narrow_idx%Order By:%'),
    ('SELECT a.id, b.id FROM (SELECT id, emb <-> $1 AS d FROM narrow ORDER BY d LIMIT 99999) a
      JOIN distances b USING (d)', '%Merge Join%narrow_idx%Order By:%'),
    ('WITH a AS MATERIALIZED (SELECT id, emb <-> $1 AS d FROM narrow ORDER BY d LIMIT 99999)
      SELECT a.id, b.id FROM a JOIN distances b USING (d)', '%Merge Join%narrow_idx%Order By:%'),
    ('SELECT id, rank() OVER (ORDER BY d)
      FROM (SELECT id, emb <-> $1 AS d FROM narrow ORDER BY d LIMIT 99999) a',
     'WindowAgg%narrow_idx%Order By:%')
) queries (query, plan);

-- DISTINCT gives each result once, however many table rows make it.
CREATE TABLE keyed (id int PRIMARY KEY, emb vector(8));
INSERT INTO keyed SELECT i, test_vector(i / 2, 8) FROM generate_series(1, 4000) i;
CREATE INDEX keyed_idx ON keyed USING ivf (emb);
RESET enable_nestloop;
\set twice 'FROM keyed, generate_series(1, 2) ORDER BY 1 LIMIT 9999'
SELECT ok(same_rows_as_exact('keyed_idx', 'SELECT DISTINCT emb <-> $1, id ' || :'twice', :'q'),
    'DISTINCT with the primary key');
SELECT ok(same_rows_as_exact('keyed_idx', 'SELECT DISTINCT emb <-> $1, id / 2 ' || :'twice', :'q'),
    'and without');
CREATE TABLE heir () INHERITS (keyed);
INSERT INTO heir SELECT * FROM keyed WHERE id % 10 = 0;
CREATE INDEX heir_idx ON heir USING ivf (emb);
SELECT ok(same_rows_as_exact('heir_idx', 'SELECT DISTINCT emb <-> $1, id ' || :'twice', :'q'),
    'and where an heir repeats it');

SELECT ok(same_as_exact('narrow_idx', query), 'exact through the index: ' || query)
FROM (VALUES
    ('SELECT count(*) FROM narrow WHERE emb IS NULL'),
    ('SELECT count(*) FROM narrow WHERE emb IS NOT NULL')
) queries (query);

SELECT * FROM finish();
