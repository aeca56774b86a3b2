--
-- Casts between vectors and arrays
--
SELECT castsource::regtype, casttarget::regtype, castcontext FROM pg_cast
WHERE 'vector'::regtype IN (castsource, casttarget)
ORDER BY castsource::regtype::text COLLATE "C", castcontext, casttarget;

\pset format unaligned
\pset tuples_only on

SELECT '{1,-2,2147483647}'::integer[]::vector;
SELECT '{1.5,-0,1e-45}'::real[]::vector;
SELECT '{0.1,1e-300,-1e-300,3.4028235e38}'::double precision[]::vector;
SELECT '{0.1,-2,123456789.123456789}'::numeric[]::vector;
SELECT '[5:6]={1,2}'::real[]::vector(2);
SELECT '[1.5,-0,1e-45]'::vector::real[];
SELECT vector_dims(array_fill(1, ARRAY[16000])::vector);

-- An array keeps its null bitmap after its last null is overwritten
CREATE TEMP TABLE arrays AS SELECT '{1,NULL,3}'::real[] AS a;
UPDATE arrays SET a[2] = 2;
SELECT a::vector FROM arrays;

-- Arrays are converted on assignment, and vectors wherever real[] is wanted
CREATE TEMP TABLE targets (v vector(2));
INSERT INTO targets VALUES (ARRAY[1, 2]), (ARRAY[1.5, 2.5]);
CREATE FUNCTION pg_temp.last(a real[]) RETURNS real RETURN a[cardinality(a)];
SELECT v, pg_temp.last(v) FROM targets;

CREATE FUNCTION pg_temp.try(expression text) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE 'SELECT ' || expression;
    RETURN 'accepted';
EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE || ' ' || SQLERRM;
END $$;
\pset fieldsep '  =>  '

SELECT expression, pg_temp.try(expression) FROM unnest(ARRAY[
    $$'{}'::real[]::vector$$,
    $$'{{1,2}}'::real[]::vector$$,
    $$'{1,NULL}'::real[]::vector$$,
    $$'{1,2}'::real[]::vector(3)$$,
    $$array_fill(1, ARRAY[16001])::vector$$,
    $$'{1,NaN}'::real[]::vector$$,
    $$'{-Infinity}'::real[]::vector$$,
    $$'{NaN}'::float8[]::vector$$,
    $$'{Infinity}'::float8[]::vector$$,
    $$'{1,1e39}'::float8[]::vector$$,
    $$'{NaN}'::numeric[]::vector$$,
    $$'{Infinity}'::numeric[]::vector$$,
    $$'{1e39}'::numeric[]::vector$$]) expression;
