# vecx_pgvector has no install script but that of 0.1.0.  CREATE EXTENSION runs
# that one and then this one, because plain DDL cannot make its objects safely:
#
# * They refer to pgvector's types and operators.  A bare name would find what
#   the caller planted in this extension's schema, which is searched before
#   pgvector's, and PostgreSQL 15 has no @extschema:vector@ to qualify it with.
# * pgvector before 0.7 lacks halfvec and <+>, so some objects are conditional.
#
# The same holds for any statement here that refers to an object of pgvector or
# of vecx: take its schema from pg_extension, as sql/0.1.0/pgvector.sql does.
@include ../install/header.sql COMMAND='ALTER EXTENSION vecx_pgvector UPDATE'

-- What ivf_inner_product_ball.sql makes for vecx's own types.  In the commands,
-- %1$s is the type with its schema, %2$s its bare name, and %3$s the schema.
DO $$
DECLARE
    type record;
BEGIN
    FOR type IN
        SELECT pg_catalog.format('%I.%I', nspname, typname) AS qualified,
            typname AS name, pg_catalog.format('%I', nspname) AS home
        FROM pg_catalog.pg_extension e, pg_catalog.pg_depend,
            pg_catalog.pg_type t, pg_catalog.pg_namespace n
        WHERE extname = 'vector' AND deptype = 'e'
            AND refclassid = e.tableoid AND refobjid = e.oid
            AND classid = t.tableoid AND objid = t.oid AND n.oid = typnamespace
            AND (typname = 'vector' OR typname = 'halfvec')
            -- pgvector may have gained halfvec since the classes were made.
            AND EXISTS (SELECT FROM pg_catalog.pg_opclass c, pg_catalog.pg_am a
                        WHERE opcintype = t.oid AND opcmethod = a.oid AND amname = 'ivf')
    LOOP
        EXECUTE pg_catalog.format($commands$
            CREATE FUNCTION inner_product_within_or_nan(%1$s, %2$s_ball) RETURNS boolean
                LANGUAGE SQL IMMUTABLE STRICT PARALLEL SAFE
                RETURN CASE WHEN ($1 OPERATOR(%3$s.<#>) ($2).center) = 'NaN'::float8
                    THEN '-Infinity'::float8
                    ELSE $1 OPERATOR(%3$s.<#>) ($2).center END <= ($2).radius;
            COMMENT ON FUNCTION inner_product_within_or_nan(%1$s, %2$s_ball) IS
                'negative inner product is at most the radius, or NaN';
            CREATE OPERATOR ~<<#>> (
                LEFTARG = %1$s, RIGHTARG = %2$s_ball,
                FUNCTION = inner_product_within_or_nan);
            COMMENT ON OPERATOR ~<<#>> (%1$s, %2$s_ball) IS
                'negative inner product is at most the radius, or NaN';
            ALTER OPERATOR FAMILY %2$s_ip_ops USING ivf ADD
                OPERATOR 5 ~<<#>> (%1$s, %2$s_ball)$commands$,
            type.qualified, type.name, type.home);
    END LOOP;
END
$$;
