
--
-- The ivf operator classes for the vector types of extension "@TYPES_OF@"
--

-- In the commands, %1$s is the type with its schema, %2$s its bare name, and
-- %3$s the schema, which has its distance operators too.
DO $$
DECLARE
    type record;
    item record;
BEGIN
    FOR type IN
        SELECT pg_catalog.format('%I.%I', nspname, typname) AS qualified,
            typname AS name, pg_catalog.format('%I', nspname) AS home
        FROM pg_catalog.pg_extension e, pg_catalog.pg_depend,
            pg_catalog.pg_type t, pg_catalog.pg_namespace n
        WHERE extname = '@TYPES_OF@' AND deptype = 'e'
            AND refclassid = e.tableoid AND refobjid = e.oid
            AND classid = t.tableoid AND objid = t.oid AND n.oid = typnamespace
            AND (typname = 'vector' OR typname = 'halfvec')
    LOOP
        -- The planner inlines these, which leaves the operator of the class.
        -- Every array of numbers turns into float8[] by itself.
        FOR item IN
            SELECT * FROM (VALUES ('<->', 'l2_distance'), ('<=>', 'cosine_distance'),
                                  ('<#>', 'negative_inner_product'), ('<+>', 'l1_distance'))
                    AS distances (symbol, name),
                (VALUES (type.qualified, 'float8[]'), ('float8[]', type.qualified))
                    AS sides (first, second)
            -- pgvector has <+> since 0.7.
            WHERE pg_catalog.to_regoperator(pg_catalog.format(
                '%s.%s(%3$s,%3$s)', type.home, symbol, type.qualified)) IS NOT NULL
        LOOP
            EXECUTE pg_catalog.format($commands$
                CREATE FUNCTION array_%5$s(%6$s, %7$s) RETURNS float8
                    LANGUAGE SQL IMMUTABLE STRICT PARALLEL SAFE
                    RETURN $1::%1$s OPERATOR(%3$s.%4$s) $2::%1$s;
                COMMENT ON FUNCTION array_%5$s(%6$s, %7$s) IS
                    '%4$s with an array taken as a %2$s';
                CREATE OPERATOR %4$s (
                    LEFTARG = %6$s, RIGHTARG = %7$s, FUNCTION = array_%5$s);
                COMMENT ON OPERATOR %4$s (%6$s, %7$s) IS
                    '%4$s with an array taken as a %2$s'$commands$,
                type.qualified, type.name, type.home,
                item.symbol, item.name, item.first, item.second);
        END LOOP;

        EXECUTE pg_catalog.format($commands$
            CREATE TYPE %2$s_ball AS (center %1$s, radius float8);
            COMMENT ON TYPE %2$s_ball IS 'the vectors within a distance of a center'$commands$,
            type.qualified, type.name);

        -- The planner puts these in place of bounds and similarities.  NaN is the
        -- greatest number to SQL, so it is the greatest similarity too.
        FOR item IN
            SELECT * FROM (VALUES
                ('<<->>', 'l2_within', '%2$s_ball', 'boolean', 'STRICT',
                 '($1 OPERATOR(%3$s.<->) ($2).center) <= ($2).radius',
                 'Euclidean distance is at most the radius'),
                ('<<=>>', 'cosine_within', '%2$s_ball', 'boolean', 'STRICT',
                 '($1 OPERATOR(%3$s.<=>) ($2).center) <= ($2).radius',
                 'cosine distance is at most the radius'),
                ('<<#>>', 'inner_product_within', '%2$s_ball', 'boolean', 'STRICT',
                 '($1 OPERATOR(%3$s.<#>) ($2).center) <= ($2).radius',
                 'negative inner product is at most the radius'),
                ('~<=>', 'cosine_nan_first', '%1$s', 'float8', 'STRICT',
                 $x$COALESCE(NULLIF($1 OPERATOR(%3$s.<=>) $2, 'NaN'::float8), '-Infinity')$x$,
                 'sorts as cosine similarity does with DESC NULLS LAST'),
                ('~~<=>', 'cosine_null_first', '%1$s', 'float8', '',
                 $x$CASE WHEN ($1 OPERATOR(%3$s.<=>) $2) IS NULL THEN '-Infinity'::float8
                    ELSE GREATEST(cosine_nan_first($1, $2), '-1') END$x$,
                 'sorts as cosine similarity does with DESC'),
                ('~<<=>>', 'cosine_within_or_nan', '%2$s_ball', 'boolean', 'STRICT',
                 'cosine_nan_first($1, ($2).center) <= ($2).radius',
                 'cosine distance is at most the radius, or NaN'))
                AS operators (symbol, name, argument, result, strictness, body, comment)
        LOOP
            EXECUTE pg_catalog.format($commands$
                CREATE FUNCTION %3$s(%1$s, %4$s) RETURNS %5$s
                    LANGUAGE SQL IMMUTABLE %6$s PARALLEL SAFE RETURN %7$s;
                COMMENT ON FUNCTION %3$s(%1$s, %4$s) IS %8$L;
                CREATE OPERATOR %2$s (LEFTARG = %1$s, RIGHTARG = %4$s, FUNCTION = %3$s);
                COMMENT ON OPERATOR %2$s (%1$s, %4$s) IS %8$L$commands$,
                type.qualified, item.symbol, item.name,
                pg_catalog.format(item.argument, type.qualified, type.name),
                item.result, item.strictness,
                pg_catalog.format(item.body, type.qualified, type.name, type.home),
                item.comment);
        END LOOP;

        -- Those are loose in the families, so that an upgrade can replace them.
        FOR item IN
            SELECT * FROM (VALUES
                ('l2', 'DEFAULT', '<->', 'Euclidean distance',
                 'OPERATOR 4 <<->> (%1$s, %2$s_ball)'),
                ('cosine', '', '<=>', 'cosine distance',
                 'OPERATOR 2 ~<=> (%1$s, %1$s) FOR ORDER BY pg_catalog.float_ops,
                  OPERATOR 3 ~~<=> (%1$s, %1$s) FOR ORDER BY pg_catalog.float_ops,
                  OPERATOR 4 <<=>> (%1$s, %2$s_ball),
                  OPERATOR 5 ~<<=>> (%1$s, %2$s_ball)'),
                ('ip', '', '<#>', 'inner product',
                 'OPERATOR 4 <<#>> (%1$s, %2$s_ball)'))
                AS classes (metric, kind, symbol, comment, members)
        LOOP
            EXECUTE pg_catalog.format($commands$
                CREATE FUNCTION ivf_%2$s_%4$s_support(internal) RETURNS internal
                    AS 'MODULE_PATHNAME', 'vecx_ivf_%2$s_%4$s' LANGUAGE C STRICT;
                COMMENT ON FUNCTION ivf_%2$s_%4$s_support(internal) IS 'ivf support';

                CREATE OPERATOR FAMILY %2$s_%4$s_ops USING ivf;
                COMMENT ON OPERATOR FAMILY %2$s_%4$s_ops USING ivf IS 'ordered by %7$s';
                CREATE OPERATOR CLASS %2$s_%4$s_ops %5$s FOR TYPE %1$s USING ivf AS
                    OPERATOR 1 %3$s.%6$s FOR ORDER BY pg_catalog.float_ops,
                    FUNCTION 1 ivf_%2$s_%4$s_support(internal);
                ALTER OPERATOR FAMILY %2$s_%4$s_ops USING ivf ADD %8$s;
                COMMENT ON OPERATOR CLASS %2$s_%4$s_ops USING ivf IS
                    'ordered by %7$s'$commands$,
                type.qualified, type.name, type.home,
                item.metric, item.kind, item.symbol, item.comment,
                pg_catalog.format(item.members, type.qualified, type.name));
        END LOOP;
    END LOOP;
END
$$;
