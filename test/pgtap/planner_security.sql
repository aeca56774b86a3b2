-- Row-level security: the policy is pushed down, and nothing leaky precedes it.
\i test/lib/filtering.sql
BEGIN;
SELECT plan(13);
\set q '''[0,0,0,0]'''

CREATE ROLE vecx_tenant_7;
CREATE TABLE docs AS
SELECT id, id % 40 AS tenant, 'vecx_tenant_' || id % 40 AS owner, id % 3 AS genre,
    id % 3 = 0 AS flag, 'secret of ' || id % 40 AS note, test_vector(id, 4) AS emb
FROM generate_series(1, 8000) id;
CREATE INDEX docs_idx ON docs USING ivf (emb, tenant ivf_partition_ops, owner,
                                         genre, flag, note);
ANALYZE docs;
CREATE TABLE own AS SELECT * FROM docs WHERE tenant = 7;
GRANT SELECT ON docs, own TO vecx_tenant_7;
ALTER TABLE docs ENABLE ROW LEVEL SECURITY;
CREATE POLICY by_tenant ON docs USING (tenant = current_setting('app.tenant')::int);
SELECT lists AS all_lists FROM ivf_info('docs_idx') \gset

-- An operator that the index could test, and that gives away what it sees.
CREATE FUNCTION leak(seen text, ignored text) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE STRICT COST 0.001 AS $$
BEGIN
    IF seen <> 'secret of 7' THEN
        RAISE 'leaked: %', seen;
    END IF;
    RETURN true;
END $$;
CREATE OPERATOR <?> (LEFTARG = text, RIGHTARG = text, FUNCTION = leak);
ALTER OPERATOR FAMILY ivf_filter_ops USING ivf ADD OPERATOR 99 <?> (text, text);

SET enable_seqscan = off;
SET ivf.recall_target = 1;
SELECT ok(is_pushed_down('docs_idx', nearest('docs', $$note <?> ''$$), :q),
          'without a policy the leaky operator is pushed down');
SELECT throws_like(format('SELECT rows_of(%L, %L)',
                          nearest('docs', $$note <?> ''$$), :q),
                   'leaked: %', 'and leaks');

SET app.tenant = 7;
SET ROLE vecx_tenant_7;
SELECT ok(is_pushed_down('docs_idx', nearest('docs', 'true', 10), :q),
          'the policy is pushed down');
SELECT cardinality(index_rows('docs_idx', nearest('docs', 'true'), :q)) \gset
RESET ROLE;
SELECT cmp_ok(lists_probed, '<=', :all_lists::bigint / 10, 'and spares other tenants'' lists')
FROM ivf_last_scan();
SET ROLE vecx_tenant_7;

CREATE FUNCTION pg_temp.sees_own(clause text) RETURNS boolean
    RETURN index_rows('docs_idx', nearest('docs', clause, 30), :q)
        = exact_rows(nearest('own', clause, 30), :q);

\set leakproof '''genre IN (0, 1) AND flag AND genre NOT IN (1, 2)'''
SELECT ok(is_pushed_down('docs_idx', nearest('docs', :leakproof), :q)
          AND pg_temp.sees_own(:leakproof), 'leakproof clauses go with it');

-- With NOT IN, the path is the extension's own on every version.
SELECT ok(plan_of(nearest('docs', clause), :q) ~ 'Filter: [^\n]*note'
          AND plan_of(nearest('docs', clause), :q) !~ 'Index Cond: [^\n]*note'
          AND pg_temp.sees_own(clause), 'after the policy: ' || clause)
FROM unnest(ARRAY[$$note <?> ''$$, $$note <?> ANY ('{a,b}')$$,
                  $$note <?> ALL ('{a,b}')$$, $$(note <?> 'a' OR note <?> 'b')$$,
                  $$note LIKE 's%'$$]) leaky,
    concat(leaky, ' AND genre IN (0, 1) AND genre NOT IN (3, 4)') clause;

\set bound '''emb <-> $1 < 0.6'''
SELECT ok(plan_of(nearest('docs', :bound), :q) ~ 'Index Cond: [^\n]*<<->>'
          AND pg_temp.sees_own(:bound), 'a bound still stops the scan');

RESET ROLE;
ALTER POLICY by_tenant ON docs USING (owner = current_user);
SET ROLE vecx_tenant_7;
SELECT ok(is_pushed_down('docs_idx', nearest('docs', 'true'), :q)
          AND pg_temp.sees_own('true'), 'a policy on current_user is pushed down');

RESET ROLE;
ALTER POLICY by_tenant ON docs USING (tenant IN (7, 99));
SET ROLE vecx_tenant_7;
SELECT ok(is_pushed_down('docs_idx', nearest('docs', 'true'), :q)
          AND pg_temp.sees_own('true'), 'and so is one with a list');

RESET ROLE;
SELECT * FROM finish();
ROLLBACK;
