-- An ordered scan runs in a parallel worker only if its query vector can be had there.
\i test/lib/helpers.sql
SELECT plan(5);

CREATE TABLE items (id int, emb vector(16)) PARTITION BY HASH (id);
CREATE TABLE items_0 PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE items_1 PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO items SELECT i, test_vector(i, 16) FROM generate_series(1, 4000) i;
CREATE INDEX ON items USING ivf (emb);
CREATE TABLE probes AS SELECT n, test_vector(-n, 16) AS q FROM generate_series(1, 3) n;
ALTER TABLE probes SET (parallel_workers = 0);
ANALYZE items, probes;

CREATE FUNCTION leaders_vector() RETURNS vector STABLE PARALLEL RESTRICTED
LANGUAGE plpgsql AS 'BEGIN RETURN test_vector(-1, 16); END';

-- A join with this keeps a Gather beneath it.
CREATE FUNCTION in_leader(n int) RETURNS SETOF int STABLE PARALLEL RESTRICTED ROWS 1
LANGUAGE plpgsql AS 'BEGIN RETURN NEXT n; END';

-- Without sequential scans, the fallback of such a top-k is made of ordered scans too.
SET enable_seqscan = off;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SET min_parallel_index_scan_size = 0;

CREATE FUNCTION nearest(q text) RETURNS text
    RETURN format('SELECT n, id FROM probes, LATERAL (SELECT id FROM items, in_leader(id)
                   WHERE id %% 997 = 0 ORDER BY emb <-> %s LIMIT 10) found', q);

-- EXPLAIN shows a fallback only if it has run.
CREATE VIEW cases AS
SELECT q, plan_of(nearest(q), options => 'ANALYZE, COSTS OFF') AS plan
FROM unnest('{"test_vector(-1, 16)", "q", "leaders_vector()"}'::text[]) q;

SELECT CASE WHEN current_setting('server_version_num')::int >= 180000
    THEN skip('this server plans no such fallback')
    ELSE matches(plan, 'Fallbacks: [1-9].*Gather.*Order By', 'workers search for a constant') END
FROM cases WHERE q ~ 'test_vector';
SELECT ok(plan ~ 'IvfTopK' AND plan !~ 'Gather.*Order By', 'but not for ' || q)
FROM cases WHERE q !~ 'test_vector';
SELECT ok(same_rows_as_exact('items_0_emb_idx', nearest(q)), 'the rows for ' || q)
FROM cases WHERE q !~ 'test_vector';

SELECT * FROM finish();
