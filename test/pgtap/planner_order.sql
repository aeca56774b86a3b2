-- Distance bounds, similarities, and which queries may be approximate.
\i test/lib/filtering.sql
SELECT plan(36);

CREATE TABLE docs AS
SELECT id, id % 10 AS tenant, test_vector(id, 192) AS emb
FROM generate_series(1, 10000) id;
INSERT INTO docs VALUES (-1, 1, NULL), (-2, 2, NULL),
    (-3, 1, array_fill(0, '{192}')::vector), (-4, 3, array_fill(0, '{192}')::vector);
CREATE INDEX cosine ON docs USING ivf (emb vector_cosine_ops, tenant);
CREATE INDEX l2 ON docs USING ivf (emb vector_l2_ops);
CREATE INDEX ip ON docs USING ivf (emb vector_ip_ops);
ANALYZE docs;
SELECT quote_literal(test_vector(-1, 192)) AS q,
    quote_literal(array_fill(0, '{192}')::vector) AS zero \gset

-- Each query asks for 100 rows, but only the 5 nearest are within its bound.
CREATE TABLE bounded (index regclass, distance text, clause text, ordering text);
INSERT INTO bounded VALUES
    ('cosine', 'emb <=> $1', 'emb <=> $1 < %s', 'emb <=> $1'),
    ('cosine', 'emb <=> $1', '%s::real >= $1 <=> emb', 'emb <=> $1'),
    ('cosine', 'emb <=> $1', '1 - (emb <=> $1) > 1 - %s', 'emb <=> $1'),
    ('cosine', 'emb <=> $1', '1 - (emb <=> $1) >= 1 - %s', '1 - (emb <=> $1) DESC'),
    ('cosine', 'emb <=> $1', 'emb <=> (SELECT $1) < %s', 'emb <=> (SELECT $1)'),
    ('l2', 'emb <-> $1', 'emb <-> $1 < %s', 'emb <-> $1'),
    ('ip', 'emb <#> $1', 'emb <#> $1 <= (SELECT %s)', 'emb <#> $1');

CREATE FUNCTION bound_ok(b bounded) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    q vector;
    nearest float8[];
    found text[];
    hits int := 0;
    pages bigint := 0;
BEGIN
    FOREACH q IN ARRAY test_queries(10, 192) LOOP
        EXECUTE format('SELECT ARRAY(SELECT (%s) + 0 FROM docs ORDER BY 1 LIMIT 6)',
                       b.distance) INTO nearest USING q;
        found := index_rows(b.index, format(
            'SELECT FROM docs WHERE id > 0 AND %s ORDER BY %s LIMIT 100',
            format(b.clause, (nearest[5] + nearest[6]) / 2), b.ordering), q);
        hits := hits + cardinality(found);
        pages := pages + (ivf_last_scan()).pages_read;
    END LOOP;
    RETURN NEXT ok(hits BETWEEN 45 AND 50,
                   format('%s finds %s of 50 rows', b.clause, hits));
    RETURN NEXT cmp_ok(pages / 10, '<', pages_of(b.index) / 10,
                       'and reads under a tenth of the index');
END $$;
SELECT bound_ok(b) FROM bounded b;

CREATE FUNCTION similar_to(clause text, ordering text, k int DEFAULT 20)
    RETURNS text
    RETURN format('SELECT emb <=> $1 FROM docs WHERE %s ORDER BY %s LIMIT %s',
                  clause, ordering, k);

SET ivf.recall_target = 1;
SET enable_seqscan = off;
SELECT ok(bool_and(same_as_exact('cosine',
                                 similar_to(clause, 'emb <=> $1', 2000), q)),
          'odd bounds mean what they do in SQL: ' || bound)
FROM unnest(ARRAY[:q, :zero]::vector[]) q,
    unnest(ARRAY['''NaN''', '''Infinity''', '-1', 'NULL']) bound,
    unnest(ARRAY['emb <=> $1 <= (SELECT %s::float8)',
                 '1 - (emb <=> $1) >= (SELECT %s::float8)']) form,
    format('tenant = 1 AND ' || form, bound) clause
GROUP BY bound;
SELECT ok(same_as_exact('cosine', similar_to(
              format('emb <=> %L < 0.5', test_vector(5, 192)), 'emb <=> $1'), :q),
          'a bound around another vector does not end the scan');
SELECT ok(same_as_exact('cosine', similar_to(
              'emb <=> (SELECT test_vector(5, 192)) < 0.5', 'emb <=> $1'), :q),
          'nor does one that the planner cannot tell apart');

-- Descending, SQL puts NULL first and NaN next.
SELECT ok(same_as_exact('cosine', similar_to('true', ordering), :q)
          AND same_as_exact('cosine', similar_to('tenant IN (1, 2)', ordering, 3000), :q)
          AND same_as_exact('cosine', similar_to('tenant = 1', ordering, 3000), :zero),
          'the index gives ' || ordering)
FROM unnest(ARRAY['1 - (emb <=> $1) DESC', '1 - (emb <=> $1) DESC NULLS LAST',
                  '2.5 - ($1 <=> emb) DESC']) ordering;
RESET enable_seqscan;
SELECT is((index_rows('cosine', similar_to('true', '1 - (emb <=> $1) DESC'), :q))[1:4],
          '{(),(),(NaN),(NaN)}', 'NULL and zero vectors lead the similarity order');
SELECT ok(same_as_exact('cosine', $$
    SELECT id, 1 - (emb <=> $1) AS similarity FROM docs WHERE emb IS NOT NULL
    ORDER BY similarity DESC, id LIMIT 20$$, :q), 'by its alias, with a tie-breaker');
SELECT ok(same_as_exact('l2', $$
    SELECT id FROM docs ORDER BY emb <-> $1, emb <-> test_vector(2, 192) LIMIT 20$$, :q),
    'a second distance only breaks ties');

SET enable_seqscan = off;
SET enable_sort = off;
SELECT ok(plan_of(query, :q) ~ 'IvfTopK' AND same_as_exact('cosine', query, :q),
          'a top-k may have NULLS FIRST')
FROM similar_to('true', 'emb <=> $1 NULLS FIRST') query;
RESET ivf.recall_target;

-- These are exact even when all else is disabled, and a search would be careless.
SET ivf.nprobe = 1;
SET ivf.oversample = 1;
SELECT ok(plan_of(query, :q) !~ 'IvfTopK' AND rows_of(query, :q) = exact_rows(query, :q),
          'exact: ' || query)
FROM unnest(ARRAY[
    similar_to('true', '1 - (emb <=> $1)'),
    similar_to('true', 'emb <=> $1 DESC'),
    similar_to('true', 'tenant, emb <=> $1'),
    'SELECT emb <=> $1 FROM docs ORDER BY 1',
    'SELECT emb <=> $1 FROM docs WHERE tenant IN (1, 2) ORDER BY 1 LIMIT ALL',
    'SELECT min(emb <=> $1), max(1 - (emb <=> $1)) FROM docs',
    'SELECT emb <=> $1, count(*) FROM docs GROUP BY 1 ORDER BY 1 LIMIT 5']) query;
\set cursor '''DECLARE c CURSOR FOR SELECT id FROM docs ORDER BY emb <=> $1'''
SELECT matches(plan_of(:cursor, :q), '^Index Scan using cosine.*Order By:',
               'a cursor gets an exact search');
SET ivf.relaxed_cursors = on;
SELECT matches(plan_of(:cursor, :q), 'IvfTopK.*Order By:', 'unless cursors are relaxed');

SELECT * FROM finish();
