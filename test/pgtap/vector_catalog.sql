-- The extension's objects are declared as the planner and a trusted install need.
BEGIN;
SELECT plan(14);

CREATE TEMP VIEW members AS
SELECT classid, objid FROM pg_depend
WHERE deptype = 'e'
    AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'vecx');

-- An array type is made implicitly, and is a member only from 16 on.
SELECT is_empty($$
    SELECT pg_describe_object(classid, objid, 0) FROM members
    WHERE NOT EXISTS (SELECT FROM pg_description
                      WHERE (classoid, objoid) = (classid, objid))
        AND objid NOT IN (SELECT typarray FROM pg_type)$$,
    'every object has a comment');

SELECT is_empty($$
    SELECT proname FROM members JOIN pg_proc ON oid = objid
    WHERE prosrc NOT LIKE 'vecx\_%' AND probin IS NOT NULL$$,
    'every C symbol has the prefix');

SELECT is_empty($$
    SELECT proname FROM pg_proc WHERE prosrc ~ '^vecx_(vector|halfvec)_'
        AND (provolatile, proisstrict, proparallel, proleakproof)
            <> ('i', true, 's', false)$$,
    'functions are immutable, strict, parallel safe and not leakproof');

SELECT results_eq($$
    SELECT opcname::text COLLATE "default", opcdefault, amvalidate(c.oid)
    FROM pg_opclass c JOIN pg_am am ON am.oid = opcmethod
    WHERE amname = 'ivf'
    ORDER BY opcname$$, $$
    VALUES ('halfvec_cosine_ops', false, true), ('halfvec_ip_ops', false, true),
        ('halfvec_l2_ops', true, true),
        ('ivf_filter_ops', true, true), ('ivf_partition_ops', false, true),
        ('vector_cosine_ops', false, true), ('vector_ip_ops', false, true),
        ('vector_l2_ops', true, true)$$,
    'the operator classes are valid');

CREATE OPERATOR CLASS no_support FOR TYPE vector USING ivf AS
    OPERATOR 1 <-> FOR ORDER BY float_ops;
CREATE OPERATOR CLASS wrong_strategy FOR TYPE vector USING ivf AS
    OPERATOR 4 <-> FOR ORDER BY float_ops,
    FUNCTION 1 ivf_vector_l2_support(internal);
SELECT ok(NOT amvalidate(oid), 'amvalidate rejects a class with ' || opcname)
FROM pg_opclass WHERE opcname IN ('no_support', 'wrong_strategy');
DROP OPERATOR FAMILY no_support USING ivf;
DROP OPERATOR FAMILY wrong_strategy USING ivf;

-- Workers neither see the leader's last scan nor may write.
SELECT is_empty($$
    SELECT proname FROM members JOIN pg_proc ON oid = objid
    WHERE proname LIKE 'ivf\_%' AND proname <> 'ivf_radius'
        AND (provolatile <> 'v' OR proparallel = 's' OR prosecdef)$$,
    'ivf functions are volatile and run in the leader, with the caller''s rights');

-- The planner puts this one in index conditions, where nothing may be volatile.
SELECT results_eq($$
    SELECT provolatile = 'i', proisstrict, proparallel = 's', prosecdef
    FROM members JOIN pg_proc ON oid = objid WHERE proname = 'ivf_radius'$$,
    'VALUES (true, true, true, false)',
    'but ivf_radius is immutable, strict and parallel safe');

DROP EXTENSION vecx;
CREATE ROLE regress_vector_owner;
SELECT current_database() AS database \gset
GRANT CREATE ON DATABASE :"database" TO regress_vector_owner;
SET LOCAL ROLE regress_vector_owner;
CREATE SCHEMA hostile;
CREATE SCHEMA moved;

CREATE FUNCTION hostile.vector_typmod_in(integer) RETURNS integer RETURN 1;
CREATE DOMAIN hostile.cstring AS text;
CREATE DOMAIN hostile.vector AS text;
SELECT throws_ok('CREATE EXTENSION vecx SCHEMA hostile', '42710', NULL,
    'a planted type is not adopted');
DROP DOMAIN hostile.vector;

SELECT lives_ok('CREATE EXTENSION vecx SCHEMA hostile',
    'no superuser is needed, and near misses of our names do no harm');
SELECT is(hostile.l2_distance('[0,0]'::hostile.vector(2), '[3,4]'), 5::float8,
    'the type works outside search_path');

RESET ROLE;
ALTER EXTENSION vecx SET SCHEMA moved;
SELECT is(ARRAY[0, 0]::moved.vector OPERATOR(moved.<->) '[3,4]', 5::float8,
    'the extension can be moved');

CREATE TABLE items (id int, emb moved.vector(2));
INSERT INTO items VALUES (1, '[9,9]'), (2, '[1,1]');
CREATE INDEX items_idx ON items USING ivf (emb);
SET LOCAL enable_sort = off;
SELECT is((SELECT id FROM items ORDER BY emb OPERATOR(moved.<->) '[0,0]' LIMIT 1),
    2, 'a search works outside search_path');
SELECT is(pg_stat_get_xact_numscans('items_idx'::regclass), 1::bigint,
    'and goes through the index');

SELECT * FROM finish();
ROLLBACK;
