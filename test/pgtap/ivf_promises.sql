-- What a search promises, under each metric: full results, true order, and
-- pages that neither repeat nor skip a row.
\i test/lib/helpers.sql
SELECT plan(133);
SET enable_sort = off;
SET jit = off;

-- Every 100th vector is NULL, and as many are zero.
CREATE TABLE items (id int, emb vector(24)) WITH (autovacuum_enabled = off);
INSERT INTO items
SELECT i, CASE WHEN i % 100 = 1 THEN array_fill(0, '{24}')::vector
               WHEN i % 100 > 1 THEN test_vector(i, 24, spread => 2) END
FROM generate_series(1, 6000) i;
CREATE INDEX l2 ON items USING ivf (emb vector_l2_ops);
CREATE INDEX cosine ON items USING ivf (emb vector_cosine_ops);
CREATE INDEX ip ON items USING ivf (emb vector_ip_ops);

CREATE VIEW metrics (index, op) AS
VALUES ('l2'::regclass, '<->'), ('cosine', '<=>'), ('ip', '<#>');
SELECT test_vector(-1, 24, spread => 2) AS q \gset

CREATE FUNCTION top(op text, k int, condition text DEFAULT 'true') RETURNS text
    RETURN format('SELECT emb %s $1 FROM items WHERE %s ORDER BY 1 LIMIT %s',
                  op, condition, k);

CREATE FUNCTION ids(op text, k int, skip int DEFAULT 0) RETURNS text
    RETURN format('SELECT id FROM items ORDER BY emb %s $1 LIMIT %s OFFSET %s',
                  op, k, skip);

CREATE FUNCTION distances(items text[]) RETURNS float8[]
    RETURN ARRAY(SELECT nullif(btrim(unnest(items), '()'), '')::float8);

CREATE FUNCTION is_full_and_ordered(items text[], k int) RETURNS boolean
    RETURN cardinality(items) = k AND distances(items) = sorted(distances(items));

-- A search to the end gives every row, in order, however late it finds some.
CREATE FUNCTION streams_all(index regclass, op text, q vector) RETURNS boolean
    RETURN same_as_exact(index, top(op, 100000), q)
        AND same_rows_as_exact(index, ids(op, 100000), q);

CREATE FUNCTION promises(label text, q vector) RETURNS SETOF text
LANGUAGE plpgsql AS $$
DECLARE
    m record;
    name text;
BEGIN
    FOR m IN TABLE metrics LOOP
        name := format('%s, %s: ', label, m.index);
        RETURN NEXT ok(bool_and(is_full_and_ordered(
                           index_rows(m.index, top(m.op, k), q), k)),
                       name || 'LIMIT k gives k rows in order')
            FROM unnest('{1,10,11,100,1000}'::int[]) k;
        RETURN NEXT ok(same_rows_as_exact(m.index,
                           top(m.op, 50, 'id % 500 = 7'), q),
                       name || 'a rare condition gives all that match');
        RETURN NEXT is(
            sorted(ARRAY(SELECT unnest(index_rows(m.index, ids(m.op, 7, skip), q))
                         FROM generate_series(0, 133, 7) skip)),
            sorted(index_rows(m.index, ids(m.op, 140), q)),
            name || 'OFFSET pages are slices of one list');
        RETURN NEXT ok(bool_and(is_full_and_ordered(
                           index_rows(m.index, top(m.op, 7) || ' OFFSET ' || skip, q), 7)),
                       name || 'and each is in order')
            FROM generate_series(7, 133, 21) skip;
    END LOOP;
END $$;

SELECT promises('defaults', :'q');
SELECT ok(streams_all(index, op, :'q'), index || ': the stream has every row')
FROM metrics;

SET ivf.oversample = 2;
SELECT promises('little re-ranking', :'q');
RESET ivf.oversample;

SET ivf.nprobe = 1;
SELECT promises('one probe', :'q');
SET ivf.oversample = 1;
SELECT promises('one probe, least re-ranking', :'q');
SELECT ok(streams_all(index, op, :'q') AND (ivf_last_scan()).rows_late > 0,
    index || ': late rows are put in their places') FROM metrics;
RESET ivf.nprobe;
RESET ivf.oversample;

SET ivf.recall_target = 1;
SELECT ok(same_as_exact(index, top(op, 100000), :'q'),
    index || ': at recall_target 1 the order is exact, with NaN and then NULL last')
FROM metrics;
RESET ivf.recall_target;

-- A subquery hides the NULL from the planner, which would fold the ordering.
SELECT ok(same_rows_as_exact(index,
        replace(ids(op, 100000), '$1', '(SELECT $1)'), NULL),
    index || ': a NULL query gives every row') FROM metrics;
SELECT is(cardinality(rows_of(ids(op, 10), NULL)), 10,
    index || ': and so does a literal NULL, up to LIMIT') FROM metrics;

SELECT promises('zero query', array_fill(0, '{24}')::vector);
SELECT ok(same_as_exact('cosine', top('<=>', 100000), array_fill(0, '{24}')::vector),
    'from a zero query all cosine distances are NaN, and NULL still comes last');

SELECT ok(same_rows_as_exact(index, format($$
        SELECT id FROM items JOIN (VALUES (2), (100), (101), (5999)) wanted (id)
            USING (id) ORDER BY emb %s $1 LIMIT 10$$, op), :'q'),
    index || ': a join finds all its partners, zero and NULL vectors too')
FROM metrics;

BEGIN;
CREATE ROLE regress_ivf_promises;
GRANT SELECT ON items, metrics TO regress_ivf_promises;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE POLICY few ON items USING (id % 300 = 7);
SET LOCAL ROLE regress_ivf_promises;
SELECT is(cardinality(index_rows(index, top(op, 50), :'q')), 20,
    index || ': a policy leaves all the rows that it allows') FROM metrics;
RESET ROLE;
DROP OWNED BY regress_ivf_promises;
DROP ROLE regress_ivf_promises;
ALTER TABLE items DISABLE ROW LEVEL SECURITY;
COMMIT;

-- FOR UPDATE makes the search exact.
DELETE FROM items
WHERE id IN (SELECT id FROM items ORDER BY emb <-> :'q' LIMIT 2000 FOR UPDATE);
SELECT promises('2,000 nearest deleted', :'q');
SELECT ok(same_rows_as_exact(index, ids(op, 100000), :'q'),
    index || ': no deleted row comes back, and no other is lost') FROM metrics;

-- The lists stay, so the few rows that are left lie scattered among them.
DELETE FROM items WHERE id NOT IN (SELECT id FROM items ORDER BY id LIMIT 100);
VACUUM items;
SET ivf.nprobe = 1;
SET ivf.oversample = 1;
SELECT ok(bool_and(same_as_exact(index, top(op, 200), q) AND (ivf_last_scan()).rows_late = 0),
    index || ': with 100 rows nothing is late')
FROM metrics, unnest(test_queries(10, 24)) q GROUP BY index;
RESET ivf.nprobe;
RESET ivf.oversample;

TRUNCATE items;
INSERT INTO items SELECT generate_series(1, 20000), test_vector(1, 24);
SELECT promises('20,000 identical vectors, inserted', :'q');
SELECT lives_ok(format('SELECT ivf_check(%L)', index), index || ' is sound')
FROM metrics;
REINDEX TABLE items;
SELECT promises('20,000 identical vectors, built', test_vector(1, 24));
SELECT ok(streams_all(index, op, :'q'),
    index || ': each identical vector comes once') FROM metrics;
SELECT lives_ok(format('SELECT ivf_check(%L)', index), index || ' is sound')
FROM metrics;

SELECT * FROM finish();
