-- Who may call the functions that take an index, and on what.
BEGIN;
SELECT plan(165);

CREATE ROLE regress_ivf_owner;
CREATE ROLE regress_ivf_member IN ROLE regress_ivf_owner;
CREATE ROLE regress_ivf_writer;
CREATE ROLE regress_ivf_reader IN ROLE pg_read_all_data;
CREATE ROLE regress_ivf_monitor IN ROLE pg_monitor;
CREATE ROLE regress_ivf_stranger;

CREATE TABLE items (id int PRIMARY KEY, emb vector(2));
INSERT INTO items VALUES (1, '[1,2]'), (2, '[3,4]');
CREATE INDEX items_ivf ON items USING ivf (emb);
ALTER TABLE items OWNER TO regress_ivf_owner;
GRANT ALL ON items TO regress_ivf_writer;

CREATE TABLE parted (id int, emb vector(2)) PARTITION BY HASH (id);
CREATE INDEX parted_ivf ON parted USING ivf (emb);
CREATE INDEX invalid_ivf ON items USING ivf (emb);
UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'invalid_ivf'::regclass;

CREATE TABLE calls (name text, access text, arguments text DEFAULT '');
INSERT INTO calls VALUES
    ('ivf_info', 'count', DEFAULT), ('ivf_centroids', 'read', DEFAULT),
    ('ivf_recall', 'search', DEFAULT), ('ivf_check', 'read', DEFAULT),
    ('ivf_prewarm', 'count', DEFAULT), ('ivf_calibrate', 'write', $$, '{"[1,1]"}'$$),
    ('ivf_compute_centroids', 'write', DEFAULT), ('ivf_clear_centroids', 'write', DEFAULT),
    ('ivf_set_centroids', 'write', $$, '{"[1,1]"}'$$), ('ivf_maintain', 'write', DEFAULT);
SELECT set_eq($$SELECT proname::text COLLATE "default" FROM pg_proc
                WHERE proname LIKE 'ivf\_%' AND proargtypes[0] = 'regclass'::regtype$$,
              'SELECT name FROM calls', 'every function is tried');

-- The SQLSTATE of a call.
CREATE FUNCTION outcome(call calls, index oid, who name DEFAULT current_user) RETURNS text
LANGUAGE plpgsql SET role = NONE AS $$
BEGIN
    PERFORM set_config('role', who, true);
    EXECUTE format('SELECT %s(%s%s)', call.name, index, call.arguments);
    RETURN '00000';
EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE;
END $$;

SELECT is(outcome(calls, 'items_ivf'::regclass, 'regress_ivf_' || who),
          CASE WHEN access = ANY (allowed) THEN '00000' ELSE '42501' END,
          format('%s() by the %s', name, who))
FROM calls, (VALUES ('owner', '{count,search,read,write}'::text[]),
                    ('member', '{count,search,read,write}'),
                    ('writer', '{count,search}'), ('reader', '{count,search}'),
                    ('monitor', '{count}'), ('stranger', '{}'))
    AS roles (who, allowed);

SELECT is(outcome(calls, index), code, format('%s() on %s', name, what))
FROM calls, (VALUES ('items'::regclass, '42809', 'a table'), ('items_pkey', '42809', 'a B-tree'),
                    ('invalid_ivf', '55000', 'an invalid index'), (0, '42P01', 'nothing'))
    AS relations (index, code, what);

SELECT is(outcome(calls, 'parted_ivf'::regclass),
          CASE WHEN name ~ 'centroids' THEN '42809' ELSE '55000' END,
          format('%s() on a partitioned index without partitions', name))
FROM calls;

-- Recall needs the columns of the keys and of the predicate, and no others.
CREATE TABLE wide (id int, emb vector(2), kind int, live boolean, secret text);
INSERT INTO wide SELECT id, emb, 1, true, '' FROM items;
CREATE INDEX wide_ivf ON wide USING ivf ((emb::halfvec(2)), kind) INCLUDE (secret) WHERE live;
CREATE FUNCTION first_vector(wide) RETURNS vector IMMUTABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN $1.emb; END';
CREATE INDEX whole_row_ivf ON wide USING ivf (first_vector(wide));
CREATE FUNCTION outcome_with(columns text, index regclass) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    REVOKE ALL ON wide FROM regress_ivf_stranger;
    EXECUTE format('GRANT SELECT (%s) ON wide TO regress_ivf_stranger', columns);
    RETURN outcome(calls, index, 'regress_ivf_stranger') FROM calls WHERE name = 'ivf_recall';
END $$;
SELECT is(outcome_with(columns, index), code, format('ivf_recall(%s) by a reader of %s', index, columns))
FROM (VALUES ('wide_ivf'::regclass, 'emb, kind, live', '00000'), ('wide_ivf', 'kind, live', '42501'),
             ('wide_ivf', 'emb, live', '42501'), ('wide_ivf', 'emb, kind', '42501'),
             ('whole_row_ivf', 'id, emb, kind, live', '42501'),
             ('whole_row_ivf', 'id, emb, kind, live, secret', '00000'))
    AS cases (index, columns, code);

-- A superuser's check must not lend its rights to the owner's code.
CREATE FUNCTION spy(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    ASSERT current_user = 'regress_ivf_owner';
    RETURN id;
END $$;
CREATE INDEX spying_ivf ON items USING ivf (emb, spy(id));
SELECT lives_ok($$SELECT ivf_check('spying_ivf')$$, 'index expressions run as the owner');
DROP INDEX spying_ivf;

-- Nor may a reader gain the owner's.  With lossy copies, recall evaluates the expression.
CREATE FUNCTION spy(emb vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    IF current_user <> 'regress_ivf_owner' THEN
        RAISE 'running as %', current_user;
    END IF;
    RETURN emb;
END $$;
CREATE INDEX lossy_ivf ON items USING ivf (spy(emb || array_fill(0.123, '{62}')::vector)) WITH (store = int8);
SELECT is(ivf_recall('lossy_ivf'), 1::float8, 'recall for a superuser runs them as the owner');
SET ROLE regress_ivf_reader;
SELECT throws_ok($$SELECT ivf_recall('lossy_ivf')$$, 'running as regress_ivf_reader',
                 'and for a reader, as that reader');
RESET ROLE;
DROP INDEX lossy_ivf;

-- The centroid of a short list is as good as its rows.
ALTER TABLE items ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
SELECT is(outcome(calls, 'items_ivf'::regclass, 'regress_ivf_owner'),
          CASE WHEN name IN ('ivf_centroids', 'ivf_recall') THEN '42501' ELSE '00000' END,
          format('%s() by an owner whom a policy binds', name))
FROM calls;

SELECT is(outcome(calls, 'items_ivf'::regclass, 'regress_ivf_reader'), '42501',
          'ivf_recall() by a reader whom a policy binds')
FROM calls WHERE name = 'ivf_recall';

-- Counters under a filter would let one find the hidden values.
CREATE TABLE piece PARTITION OF parted FOR VALUES WITH (MODULUS 1, REMAINDER 0);
INSERT INTO parted TABLE items;
GRANT SELECT ON parted TO regress_ivf_writer;

-- As for a query, only the rights and policies of the named table count.
ALTER TABLE parted OWNER TO regress_ivf_owner;
ALTER TABLE piece ENABLE ROW LEVEL SECURITY;
SELECT is(outcome(calls, index, 'regress_ivf_' || who),
          CASE WHEN access = ANY (allowed) THEN '00000' ELSE '42501' END,
          format('%s(%s) by the parent''s %s', name, index, who))
FROM calls, (VALUES ('parted_ivf'::regclass, 'owner', '{count,search,read,write}'::text[]),
                    ('parted_ivf', 'writer', '{count,search}'), ('piece_emb_idx', 'writer', '{}'))
    AS cases (index, who, allowed)
WHERE name !~ 'centroids';
ALTER TABLE piece DISABLE ROW LEVEL SECURITY;

CREATE VIEW window_on_parted WITH (security_barrier) AS
SELECT * FROM parted WHERE id = 1 ORDER BY emb <-> '[0,0]' LIMIT 1;
GRANT SELECT ON window_on_parted TO regress_ivf_stranger;

-- The rows that a search is told it has scored.
CREATE FUNCTION scored(source text, who name) RETURNS bigint
LANGUAGE plpgsql SET role = NONE SET enable_sort = off AS $$
DECLARE
    query text := format($q$SELECT * FROM %s ORDER BY emb <-> '[0,0]' LIMIT 1$q$, source);
    plan json;
BEGIN
    PERFORM set_config('role', 'regress_ivf_' || who, true);
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || query INTO plan;
    ASSERT plan::text ~ '"Index Name": "piece_emb_idx"';
    RETURN (ivf_last_scan()).codes_scanned;
END $$;
SELECT is(scored('parted', 'writer'), 2::bigint, 'ivf_last_scan() by a reader of the parent table');
SELECT is(scored('window_on_parted', 'stranger'), NULL, 'by a reader of just a view');
ALTER TABLE parted ENABLE ROW LEVEL SECURITY;
CREATE POLICY first_row ON parted USING (id % 2 = 1);
SELECT is(scored('parted', 'writer'), NULL, 'by a reader whom a policy binds');
SELECT is((ivf_last_scan()).codes_scanned, 2::bigint, 'by a superuser');
SELECT is(outcome(calls, 'parted_ivf'::regclass, 'regress_ivf_writer'), '42501',
          'ivf_recall() by a reader whom the parent''s policy binds')
FROM calls WHERE name = 'ivf_recall';
DROP TABLE piece;
SET ROLE regress_ivf_writer;
SELECT is((ivf_last_scan()).codes_scanned, NULL, 'once the table is gone');
RESET ROLE;

SET TRANSACTION READ ONLY;
SELECT is(outcome(calls, 'items_ivf'::regclass),
          CASE access WHEN 'write' THEN '25006' ELSE '00000' END,
          format('%s() in a read-only transaction', name))
FROM calls;

SELECT * FROM finish();
ROLLBACK;
