-- Nothing tells a role of the rows that a policy or a barrier hides.
\i test/lib/topk.sql
BEGIN;
SELECT plan(10);

CREATE ROLE vecx_reader;
CREATE TABLE docs (id int, owner text, salary int, emb vector(3));
INSERT INTO docs SELECT -i, 'boss', 777, ARRAY[i, 0, 0] FROM generate_series(1, 5) i;
INSERT INTO docs SELECT i, 'vecx_reader', 1, ARRAY[1000 + i, i % 7, i % 11] FROM generate_series(1, 3000) i;
CREATE INDEX ON docs USING ivf (emb, salary);
ANALYZE docs;
ALTER TABLE docs ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON docs USING (owner = current_user);
CREATE VIEW mine WITH (security_barrier) AS SELECT * FROM docs WHERE owner = current_user;
CREATE VIEW my_nearest WITH (security_barrier) AS
SELECT id FROM docs WHERE owner = current_user ORDER BY emb <-> '[0,0,0]' LIMIT 3;
GRANT ALL ON docs, mine, my_nearest TO vecx_reader;

-- Equal calls of a stable function need not give equal values.  Each call of
-- these is counted, so any that is made for a hidden row shows.
CREATE FUNCTION counted() RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN set_config('test.calls', (current_setting('test.calls')::int + 1)::text, false);
END $$;
CREATE FUNCTION center() RETURNS vector STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY[0, 0, counted() / 1000.0];
END $$;
CREATE FUNCTION calls_for(query text) RETURNS int LANGUAGE plpgsql AS $$
BEGIN
    SET test.calls = 0;
    PERFORM top_k_rows(query);
    RETURN current_setting('test.calls');
END $$;
SET enable_seqscan = off;

SET ivf.max_scan_rows = 2;
SELECT is(top_k_rows('SELECT id FROM docs ORDER BY emb <-> $1 LIMIT 3', '[0,0,0]'), '{(-1),(-2)}',
          'max_scan_rows cuts a scan for a role that sees all rows');
SET ROLE vecx_reader;
SELECT is(top_k_rows(query, '[0,0,0]'), '{(1),(2),(3)}', 'but does not count hidden ones: ' || query)
FROM (VALUES ('SELECT id FROM docs ORDER BY emb <-> $1 LIMIT 3'),
             ('SELECT id FROM mine ORDER BY emb <-> $1 LIMIT 3'), ('TABLE my_nearest')) queries (query);
RESET ivf.max_scan_rows;

SELECT is(calls_for(format(query, 10)), calls_for(format(query, 0.5)),
          'the query''s functions are not called for hidden rows in a ball')
FROM (VALUES ('SELECT id FROM docs WHERE emb <-> center() < %s AND emb <-> center() < 900 + counted()
               ORDER BY emb <-> center() LIMIT 1')) queries (query);
SELECT matches(plan_of('SELECT id FROM docs WHERE emb <-> center() < 10 ORDER BY emb <-> center() LIMIT 1'),
               'Index Cond: \(emb <<->>', 'though the index tests it');

SELECT throws_ok(format($$SELECT id FROM docs WHERE salary = %s AND emb <-> (SELECT '[1,2]'::vector) < 1
                          ORDER BY emb <-> '[0,0,0]' LIMIT 1$$, salary), '22000', NULL,
                 'an error in a ball does not depend on who earns ' || salary)
FROM unnest('{776,777}'::int[]) salary;

-- The view's InitPlan must give one answer, however often its rows are read.
RESET ROLE;
CREATE TABLE barred (name name PRIMARY KEY);
INSERT INTO barred VALUES ('vecx_reader');
CREATE VIEW unless_barred WITH (security_barrier) AS
SELECT * FROM docs WHERE id % 1000 = 0 OR NOT EXISTS (SELECT FROM barred WHERE name = current_user);
GRANT SELECT ON unless_barred TO vecx_reader;
SET ROLE vecx_reader;
RESET enable_seqscan;
SELECT ok(top_k_rows(query, '[0,0,0]') = '{(1000),(2000),(3000)}' AND top_k_counter('Fallbacks', query, '[0,0,0]') = 1,
          'a barrier with a subquery holds in the fallback too')
FROM (VALUES ('SELECT id FROM unless_barred ORDER BY emb <-> $1 LIMIT 9')) queries (query);

-- An index path must not displace the TID scan.
RESET ROLE;
SELECT format('CREATE POLICY long ON docs AS RESTRICTIVE USING (salary = ANY (%L) AND salary NOT IN (5, 6))', array_agg(i))
FROM generate_series(1, 20000) i \gexec
SET ROLE vecx_reader;
DECLARE c CURSOR FOR SELECT id FROM docs FOR UPDATE;
MOVE c;
SELECT is(rows_of('UPDATE docs SET id = 0 WHERE CURRENT OF c RETURNING id'), '{(0)}', 'WHERE CURRENT OF under a policy');

RESET ROLE;
SELECT * FROM finish();
ROLLBACK;
