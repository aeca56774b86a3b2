-- A clause on a partition key reads only the part of the index that it names.
\i test/lib/filtering.sql
SELECT plan(24);
\set q '''[0,0,0,0]'''

-- 200 keys of 60 rows each.
CREATE TABLE docs AS
SELECT id, test_vector(id, 4) AS emb, n,
    md5(n::text)::uuid AS uid, md5(n::text) COLLATE "C" AS code,
    ('tenant_' || n) COLLATE "und-x-icu" AS name, n / 8.0 AS amount,
    date '2024-01-01' + n AS day, timestamp '2024-01-01' + n * interval '1 day' AS at,
    n / 50 AS a, (n / 10 % 5)::text AS b, n / 5 % 2 = 0 AS c, n % 5 AS d
FROM generate_series(1, 12000) id, LATERAL (SELECT id % 200) AS key (n);

-- The scans are drained, so nothing but the key can spare them a page.
CREATE FUNCTION prunes_ok(keys text, VARIADIC clauses text[]) RETURNS SETOF text
LANGUAGE plpgsql AS $$
DECLARE
    q vector := '[0,0,0,0]';
    index regclass;
    total bigint;
BEGIN
    EXECUTE format('CREATE INDEX docs_idx ON docs USING ivf (emb, %s)',
                   regexp_replace(keys, '(,|$)', ' ivf_partition_ops\1', 'g'));
    index := 'docs_idx'::text;
    total := (ivf_info(index)).lists;
    RETURN NEXT filters_ok(index, clauses, q, keys || ' finds the matches');

    -- Each match is read twice, and each list that is opened has a page or two.
    RETURN NEXT is((
        SELECT string_agg(format('%s: %s of %s lists, %s pages for %s rows',
                                 clause, lists, total, pages, matches), E'\n')
        FROM unnest(clauses) clause, work_of(index, nearest('docs', clause), q) w,
            cardinality(ids_where('docs', clause)) matches
        WHERE (lists <= total / 8 AND pages - 2 * matches < total / 2) IS NOT TRUE),
        NULL, keys || ' reads little else');
    DROP INDEX docs_idx;
END $$;

SELECT prunes_ok('n', 'n = 77', 'n IN (0, 99, 199)', 'n BETWEEN 10 AND 12',
                 'n > 197::bigint', 'n < 2', 'n = 3 OR n = 150');
SELECT prunes_ok('uid', $$uid = md5('7')::uuid$$,
    $$uid IN (md5('7')::uuid, md5('8')::uuid)$$,
    $$uid >= 'fc000000-0000-0000-0000-000000000000'$$,
    $$uid BETWEEN '7e000000-0000-0000-0000-000000000000'
              AND '82ffffff-0000-0000-0000-000000000000'$$);
SELECT prunes_ok('code', $$code = md5('7')$$, $$code BETWEEN 'a0' AND 'a4'$$);
SELECT prunes_ok('name', $$name = 'tenant_7'$$,
                 $$name IN ('tenant_7', 'tenant_123', 'nobody')$$);
SELECT prunes_ok('amount', 'amount = 1.500', 'amount BETWEEN 2 AND 2.25');
SELECT prunes_ok('day', $$day = '2024-02-01'$$, $$day < timestamp '2024-01-03 12:00'$$,
                 $$day >= timestamptz '2024-07-16 12:00'$$);
SELECT prunes_ok('at', $$at < date '2024-01-03'$$, $$at = timestamptz '2024-03-01'$$);
SELECT prunes_ok('a, b, c, d', $$a = 1 AND b = '2' AND c AND d = 3$$,
    $$a IN (0, 3) AND b = '4' AND NOT c AND d < 2$$, $$a = 2 AND b = '0' AND c$$);

-- With lists of their own, keys are skipped by the lists' summaries even where
-- their order is not that of the clause.
CREATE INDEX by_name ON docs USING ivf (emb, (left(name, 9)) ivf_partition_ops);
\set clause '''left(name, 9) BETWEEN ''''tenant_12'''' AND ''''tenant_12x'''''''
SELECT filters_ok('by_name', ARRAY[:clause], :q, 'a range of collated text');
SELECT cmp_ok(w.lists, '<=', i.lists / 8, 'searches few lists')
FROM ivf_info('by_name') i, work_of('by_name', nearest('docs', :clause), :q) w;
DROP INDEX by_name;

CREATE INDEX docs_idx ON docs USING ivf (a ivf_partition_ops, emb, b ivf_partition_ops);
SELECT filters_ok('docs_idx', ARRAY[$$b = '1'$$, 'a = 1', 'a <> 1', $$b LIKE '3%'$$],
                  :q, 'any of the keys may be left out');

UPDATE docs SET a = 9 WHERE n = 5;
UPDATE docs SET a = 0, b = '0' WHERE n = 199;
UPDATE docs SET a = NULL WHERE n = 100;
UPDATE docs SET b = NULL WHERE n = 101;
\set moved 'ARRAY[''a = 9'', ''a = 0 AND b = ''''0'''''', ''a = 3'', ''a IS NULL'', ''a = 2 AND b IS NULL'', ''a < 1'']'
SELECT filters_ok('docs_idx', :moved, :q, 'an UPDATE moves rows between keys');
SELECT cmp_ok(w.lists, '<=', 3::bigint, 'NULL is a key like another')
FROM work_of('docs_idx', nearest('docs', 'a IS NULL'), :q) w;
VACUUM docs;
SELECT filters_ok('docs_idx', :moved, :q, 'and they stay there after VACUUM');
SELECT lives_ok($$SELECT ivf_check('docs_idx')$$, 'the index is sound');

-- Keys that agree in their leading bits and in their hash share lists.
CREATE TABLE twins AS
SELECT min(name) AS one, max(name) AS other
FROM generate_series(1, 20000) i, LATERAL (SELECT 'tenant_' || i) AS t (name)
GROUP BY hashtextextended(name, 0) & x'FFFFFF'::bigint HAVING count(*) = 2 LIMIT 1;
CREATE TABLE alike AS
SELECT id, emb, CASE WHEN id % 3 = 0 THEN one ELSE other END AS name
FROM docs, twins WHERE id <= 900;
CREATE INDEX alike_idx ON alike USING ivf (emb, name ivf_partition_ops);
SELECT filters_ok('alike_idx', ARRAY[format('name = %L', one), format('name = %L', other)],
                  :q, 'two values with one key are told apart') FROM twins;

SELECT * FROM finish();
