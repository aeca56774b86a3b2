-- The type's objects are declared as the planner and a trusted install need.
BEGIN;
SELECT plan(7);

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
    SELECT proname FROM pg_proc WHERE prosrc LIKE 'vecx\_vector\_%'
        AND (provolatile, proisstrict, proparallel, proleakproof)
            <> ('i', true, 's', false)$$,
    'functions are immutable, strict, parallel safe and not leakproof');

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

SELECT * FROM finish();
ROLLBACK;
