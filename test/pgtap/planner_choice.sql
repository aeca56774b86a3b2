-- The plans that are chosen under default settings, generic ones too.
\i test/lib/filtering.sql
SELECT plan(30);

CREATE TABLE docs WITH (autovacuum_enabled = off) AS
SELECT id, id % 1000 AS author, id % 1000 AS editor, id % 20 AS genre,
    id % 30 AS year, id % 3 = 0 AS flag, jsonb_build_object('shelf', id % 2500) AS meta,
    test_vector(id, 8) AS emb
FROM generate_series(1, 20000) id;
CREATE INDEX docs_idx ON docs USING ivf (emb, editor, genre, year, flag);
CREATE INDEX by_author ON docs (author);
CREATE INDEX by_editor ON docs (editor);
CREATE INDEX by_genre ON docs (genre);
CREATE TABLE grants AS
SELECT id AS doc, id % 400 AS reader FROM docs WHERE id % 2 = 0;
ANALYZE docs, grants;
SELECT quote_literal(test_vector(-1, 8)) AS q \gset

-- 20 rows by a B-tree take 20 table pages, and no ordered scan can match that.
SELECT matches(plan_of(nearest('docs', 'author = 7', 10), :q), 'Sort.*by_author',
               'a B-tree is used for 20 rows that the index cannot see');
SELECT matches(plan_of(nearest('docs', 'editor = 7', 10), :q), 'Sort.*by_editor',
               'and for 20 that it can');
SELECT matches(plan_of(nearest('docs', 'author < 8', 10), :q), 'Sort.*by_author',
               'and where the ordered scan would discard over 99% of its rows');
SELECT ok(is_pushed_down('docs_idx', nearest('docs', clause, 10), :q),
          'the ordered scan is used for ' || clause)
FROM unnest(ARRAY['genre = 7', 'genre < 10', 'flag', 'editor < 100']) clause;
SELECT ok(uses_index('docs_idx', nearest('docs', 'author < 500', 10), :q),
          'and for a wide clause that only a B-tree has');
SELECT ok(uses_no_ivf('SELECT * FROM docs WHERE editor = 7'),
          'a B-tree is preferred for a lookup');

-- However few rows pass a filter that is applied later, the scan finds them.
SET enable_seqscan = off;
SET enable_sort = off;
CREATE VIEW readable AS SELECT * FROM docs JOIN grants ON doc = id;
SELECT is(cardinality(index_rows('docs_idx', nearest(tab, clause, 10), :q)), expected,
          format('%s rows from %s where %s', expected, tab, clause))
FROM (VALUES ('docs', $$meta @> '{"shelf": 7}'$$, 8),
             ('docs', $$meta->>'shelf' IN ('7', '8') AND genre IN (7, 8)$$, 10),
             ('docs', $$meta ? 'absent'$$, 0),
             ('docs', 'genre = 3 OR editor = 4', 10),
             ('docs', 'id IN (SELECT doc FROM grants WHERE reader = 2)', 10),
             ('readable', 'reader = 2 AND editor = 2', 10),
             ('readable', 'reader = 2 AND editor = 2 AND flag', 3)
     ) AS cases (tab, clause, expected);
RESET enable_seqscan;
RESET enable_sort;

SET ivf.recall_target = 1;
SELECT ok(same_as_exact('docs_idx', $$
    SELECT probe.id, found.id FROM docs probe, LATERAL (
        SELECT id FROM docs
        WHERE genre IN (probe.genre, probe.genre + 1) AND flag = probe.flag
        ORDER BY emb <-> probe.emb LIMIT 3) found
    WHERE probe.id <= 8 ORDER BY 1, 2$$), 'a lateral search is rescanned with new keys');
RESET ivf.recall_target;

-- The nodes of a statement's plan, the columns that they test, and its rows.
CREATE FUNCTION behaviour(statement text, arguments text, mode text) RETURNS text
LANGUAGE plpgsql SET plan_cache_mode = auto AS $$
DECLARE
    execution text := format('EXECUTE tested(%s)', arguments);
    result text;
BEGIN
    PERFORM set_config('plan_cache_mode', mode, true);
    EXECUTE 'PREPARE tested AS ' || statement;
    result := ARRAY(SELECT regexp_matches(plan_of(execution),
        '\w+ Scan \w+ \w+|Sort$|Index Cond|Filter|Order By|\m(?:genre|editor|year|flag|ROW)\M',
        'gn'))::text || rows_of(execution)::text;
    DEALLOCATE tested;
    RETURN result;
END $$;

SELECT is(behaviour(statement, arguments, 'force_generic_plan'),
          behaviour(statement, arguments, 'force_custom_plan'),
          'generic as custom: ' || rest)
FROM (VALUES
    ('ORDER BY emb <-> $1 LIMIT $2', '10'),
    ('ORDER BY emb <-> $1 LIMIT $2 OFFSET $3', '10, 10'),
    ('WHERE genre = $2 ORDER BY emb <-> $1 LIMIT 10', '7'),
    ('WHERE genre = $2 ORDER BY emb <-> $1 LIMIT $3', '7, 10'),
    ('WHERE genre = ANY ($2) ORDER BY emb <-> $1 LIMIT $3', $$'{1,2,3}', 10$$),
    ('WHERE genre IN ($2, $3) AND flag = $4 ORDER BY emb <-> $1 LIMIT 10', '1, 2, false'),
    ('WHERE genre NOT IN ($2, $3) ORDER BY emb <-> $1 LIMIT 10', '1, 2'),
    ('WHERE year BETWEEN $2 AND $3 ORDER BY emb <-> $1 LIMIT $4', '1, 9, 10'),
    ('WHERE emb <-> $1 < $2 ORDER BY emb <-> $1 LIMIT $3', '0.5, 10'),
    ('WHERE author = $2 ORDER BY emb <-> $1 LIMIT $3', '7, 10'),
    ('WHERE editor = $2 ORDER BY emb <-> $1 LIMIT 10', '7')
) AS cases (rest, others),
    concat('SELECT id FROM docs ', rest) statement,
    concat(quote_literal(:q), ', ', others) arguments;

PREPARE search(vector, int[]) AS
    SELECT id FROM docs WHERE genre = ANY ($2) ORDER BY emb <-> $1 LIMIT 10;
SET plan_cache_mode = force_generic_plan;
SELECT is(cardinality(index_rows('docs_idx', $$EXECUTE search(NULL, '{1}')$$)), 10,
          'a NULL vector as a parameter gives rows in any order');
SELECT is(index_rows('docs_idx', format('EXECUTE search(%L, NULL)', :q)), '{}',
          'a NULL list gives none');
RESET plan_cache_mode;

SELECT * FROM finish();
