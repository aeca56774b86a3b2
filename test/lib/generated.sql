-- The tables that generated queries search.  Needs helpers.sql.

-- The clusters overlap so much that a search at a low recall_target misses rows.
CREATE FUNCTION item_vector(id int) RETURNS vector IMMUTABLE
    RETURN test_vector(id, 24, 37, 2.5);

-- Ten chunks make a doc.  A few have a NULL vector, a few a zero one (whose cosine
-- distance is NaN), and every tenth has the vector of a chunk of another doc.
CREATE TABLE chunks AS
SELECT id, id / 10 AS doc, id % 7 AS tenant, nullif(id % 13, 0) AS grade,
    jsonb_build_object('shelf', id % 450) AS attrs,
    (ARRAY[id % 3, id % 5])[1:id % 3] AS tags,
    CASE WHEN id % 1100 = 17 THEN NULL
         WHEN id % 1100 = 18 THEN array_fill(0, '{24}')::vector
         WHEN id % 10 = 0 THEN item_vector(id / 40)
         ELSE item_vector(id) END::vector(24) AS emb
FROM generate_series(1, 3600) id;

-- Some chunks have no doc, and some docs no chunks, so that outer joins differ.
CREATE TABLE docs AS
SELECT doc, doc % 4 AS lang FROM generate_series(0, 365) doc WHERE doc % 9 <> 0;
ALTER TABLE docs ADD PRIMARY KEY (doc);

-- A doc has none, one or two.
CREATE TABLE labels AS
SELECT doc, label FROM generate_series(0, 365) doc, generate_series(1, doc % 3) label;

-- Query vectors: NULL, zero, some that chunks have, and some that none has.
CREATE TABLE probes AS
SELECT n, CASE WHEN n = 0 THEN NULL
               WHEN n = 1 THEN array_fill(0, '{24}')::vector
               WHEN n < 12 THEN item_vector(n)
               ELSE item_vector(-n) END AS q
FROM generate_series(0, 39) n;
ALTER TABLE probes ADD PRIMARY KEY (n);

CREATE TABLE items (LIKE chunks, PRIMARY KEY (id));
CREATE TABLE compact (LIKE chunks);
CREATE TABLE parts (LIKE chunks) PARTITION BY LIST (tenant);
CREATE TABLE part_a PARTITION OF parts FOR VALUES IN (0, 1, 2);
CREATE TABLE part_b PARTITION OF parts FOR VALUES IN (3, 4, 5);
CREATE TABLE part_c PARTITION OF parts FOR VALUES IN (6);
CREATE TABLE part_empty PARTITION OF parts DEFAULT;

CREATE ROLE by_tenant;
CREATE ROLE by_doc;

-- Each table gets an index for each metric.  Later changes leave rows in the lists'
-- tails, and dead ones of three kinds: deleted, updated and rolled back.
SELECT format($$
    INSERT INTO %1$I SELECT * FROM chunks WHERE id <= 3400;
    CREATE INDEX ON %1$I USING ivf (emb vector_l2_ops, tenant, grade) WITH (%2$s);
    CREATE INDEX ON %1$I USING ivf (emb vector_cosine_ops, tenant) INCLUDE (id) WITH (%2$s);
    CREATE INDEX ON %1$I USING ivf (emb vector_ip_ops) WITH (%2$s);
    $$, name, options), format('VACUUM %I', name), format($$
    INSERT INTO %1$I SELECT * FROM chunks WHERE id > 3400;
    DELETE FROM %1$I WHERE id %% 11 = 5 AND id > 2000;
    UPDATE %1$I SET emb = item_vector(id + 10000) WHERE id %% 23 = 3 AND id > 2000;
    ALTER TABLE %1$I ENABLE ROW LEVEL SECURITY;
    CREATE POLICY by_tenant ON %1$I TO by_tenant USING (tenant IN (1, 4));
    CREATE POLICY by_doc ON %1$I TO by_doc USING (doc IN (SELECT doc FROM docs WHERE lang = 1));
    $$, name), format($$
    BEGIN;
    INSERT INTO %I (id, tenant, emb)
        SELECT -100 * n - copy, copy, q FROM probes, generate_series(1, 6) copy WHERE n %% 2 = 0;
    ROLLBACK;
    $$, name)
FROM (VALUES ('items', 'store = full'), ('compact', 'store = int8'), ('parts', 'nlist = 20'))
    AS tables (name, options) \gexec

-- With deduplication, a B-tree does not reverse equal keys for a cursor that goes back.
CREATE INDEX ON items (doc) WITH (deduplicate_items = off);
CREATE INDEX ON labels (doc) WITH (deduplicate_items = off);

CREATE VIEW guarded WITH (security_barrier) AS SELECT * FROM items WHERE tenant <> 2;
ANALYZE;
GRANT ALL ON ALL TABLES IN SCHEMA public TO PUBLIC;

CREATE EXTENSION postgres_fdw;

-- Makes a schema with the tables "remote" and "shards", which reach this server over
-- a connection with the given options.  A session's settings do not travel there.
CREATE PROCEDURE loop_back(schema name, host text, options text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format($sql$
        CREATE SCHEMA %1$I;
        SET LOCAL search_path = %1$I, public;
        CREATE SERVER %1$I FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
            host %2$L, port %3$L, dbname %4$L, options %5$L, extensions 'vecx');
        CREATE USER MAPPING FOR PUBLIC SERVER %1$I OPTIONS (user %6$L, password_required 'false');
        CREATE FOREIGN TABLE remote (%7$s) SERVER %1$I
            OPTIONS (schema_name 'public', table_name 'items');
        CREATE TABLE shards (%7$s) PARTITION BY LIST (tenant);
        CREATE FOREIGN TABLE shard_a PARTITION OF shards FOR VALUES IN (0, 1, 2) SERVER %1$I
            OPTIONS (schema_name 'public', table_name 'part_a');
        CREATE FOREIGN TABLE shard_b PARTITION OF shards FOR VALUES IN (3, 4, 5) SERVER %1$I
            OPTIONS (schema_name 'public', table_name 'part_b');
        ANALYZE remote, shards;
        GRANT USAGE ON SCHEMA %1$I TO PUBLIC;
        GRANT ALL ON remote, shards TO PUBLIC;
        $sql$, schema, host, current_setting('port'), current_database(), options, current_user,
        'id int, doc int, tenant int, grade int, attrs jsonb, tags int[], emb vector(24)');
END $$;
