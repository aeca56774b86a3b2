-- For running the suites under debug_discard_caches; see scripts/test-checked.
--
-- A function in SQL then takes many milliseconds a call.  So those that make the
-- tests' data are let off when they are created.
CREATE SCHEMA discarding;
GRANT SET ON PARAMETER debug_discard_caches TO PUBLIC;

CREATE FUNCTION discarding.let_off() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET debug_discard_caches = 0 AS $$
DECLARE
    created regprocedure;
BEGIN
    FOR created IN
        SELECT p.oid
        FROM pg_event_trigger_ddl_commands() c
            JOIN pg_proc p ON p.oid = c.objid
            JOIN pg_language l ON l.oid = p.prolang AND l.lanname IN ('sql', 'plpgsql')
        WHERE p.provolatile = 'i' AND NOT c.in_extension
    LOOP
        EXECUTE format('ALTER FUNCTION %s SET debug_discard_caches = 0', created);
    END LOOP;
END $$;

CREATE EVENT TRIGGER let_off ON ddl_command_end WHEN TAG IN ('CREATE FUNCTION')
    EXECUTE FUNCTION discarding.let_off();
