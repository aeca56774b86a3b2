-- A new version of a row borrows an unchanged vector, rather than log it again.
\i test/lib/helpers.sql
\i test/lib/maintenance.sql
SELECT plan(55);

SET jit = off;
SET enable_sort = off;
SET client_min_messages = warning;

CREATE TABLE stock AS
SELECT i AS id, i % 2 AS tenant, 0 AS n, 0 AS tag, ''::text AS note, test_vector(i, 384) AS emb
FROM generate_series(1, 2700) i;

-- Makes two equal tables, of which only items has an ivf index.  The B-trees
-- keep an update of n from being HOT.
CREATE PROCEDURE create_items(rows int, definition text) LANGUAGE plpgsql AS $$
DECLARE
    tab text;
BEGIN
    FOREACH tab IN ARRAY '{items,control}'::text[] LOOP
        EXECUTE format($sql$
            DROP TABLE IF EXISTS %1$I;
            CREATE TABLE %1$I (LIKE stock) WITH (autovacuum_enabled = off);
            ALTER TABLE %1$I ALTER emb SET STORAGE plain;
            INSERT INTO %1$I SELECT * FROM stock WHERE id <= %2$s;
            CREATE INDEX ON %1$I (n)$sql$, tab, rows);
    END LOOP;
    EXECUTE 'CREATE INDEX idx ON items USING ivf ' || definition;
END $$;

CREATE FUNCTION wal_of(command text) RETURNS numeric
    RETURN (plan_of(command, NULL, 'ANALYZE, WAL, FORMAT JSON')::jsonb #> '{0,Plan,WAL Bytes}')::numeric;

-- The index's WAL for each row of an update of 50, which are too few to have a
-- tail packed.  After a checkpoint whole pages are logged, so the least of three
-- tries counts.  Each has its own rows, or it would borrow from the one before.
CREATE FUNCTION update_wal(assignment text) RETURNS numeric
    RETURN (SELECT round(min(wal_of('UPDATE items' || rest) - wal_of('UPDATE control' || rest)) / 50)
            FROM generate_series(0, 2) try,
                format(' SET n = n + 1 %s WHERE (id - 1) / 50 = %s', assignment, try) rest);

CREATE FUNCTION row_pages() RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    RETURN (ivf_info('idx')).row_bytes / 8192;
END $$;

-- ivf_check() passes, and an exact search gives every row in order.
CREATE FUNCTION is_exact(distance text DEFAULT 'emb <-> $1') RETURNS boolean
LANGUAGE plpgsql SET ivf.recall_target = 1 AS $$
BEGIN
    PERFORM ivf_check('idx');
    RETURN same_as_exact('idx', format('SELECT %s FROM items ORDER BY 1 LIMIT 9999', distance),
                         test_vector(-1, 384))
        AND same_rows_as_exact('idx', format('SELECT id, n, tag, md5(note) FROM items ORDER BY %s LIMIT 9999',
                                             distance), test_vector(-1, 384));
END $$;

-- Each kind of index and of update.  A quarter of a vector is 384 bytes.
CREATE FUNCTION borrows(name text, definition text, assignment text DEFAULT '',
                        distance text DEFAULT 'emb <-> $1', rows int DEFAULT 1500)
RETURNS SETOF text LANGUAGE plpgsql AS $$
BEGIN
    CALL create_items(rows, definition);
    RETURN NEXT cmp_ok(update_wal(assignment), '<', 384::numeric, name || ': little WAL');
    RETURN NEXT ok(is_exact(distance), name || ': right results');
END $$;

SELECT borrows('another column', '(emb)');
SELECT borrows('the same vector assigned', '(emb)', ', emb = emb::text::vector');
SELECT borrows('a filter column', '(emb, tag)', ', tag = tag + 1');
SELECT borrows('an included column', '(emb) INCLUDE (note)', $$, note = note || 'x'$$);
SELECT borrows('partition keys', '(emb, tenant ivf_partition_ops)', ', tenant = tenant');
SELECT borrows('cosine', '(emb vector_cosine_ops)', distance => 'emb <=> $1');
SELECT borrows('inner product', '(emb vector_ip_ops)', distance => 'emb <#> $1');
SELECT borrows('an expression of halfvec', '((emb::halfvec(384)) halfvec_l2_ops)', ', emb = emb',
               'emb::halfvec(384) <-> $1::halfvec(384)');
SELECT borrows('store = int8', '(emb, tag) WITH (store = int8)', ', tag = tag + 1');
SELECT borrows('router = hnsw', '(emb) WITH (router = hnsw)');
SELECT borrows('quantizer = none', '(emb) WITH (quantizer = none)');
SELECT borrows('quantizer = int8', '(emb) WITH (quantizer = int8)');
SELECT borrows('quantizer = pq', '(emb) WITH (quantizer = pq, pq_m = 8)', rows => 2200);
SELECT is(rows_by_quantizer, jsonb_build_object('pq', rows), 'whose runs do have those codes') FROM ivf_info('idx');

-- A run takes 2,048 rows at most.
SELECT borrows('a sealed segment', '(emb) WITH (nlist = 1)', rows => 2700);

CALL create_items(1500, '(emb)');
SELECT cmp_ok(update_wal(', emb = test_vector(id + 10000 * (n + 1), 384)'), '>', 1536::numeric,
              'a changed vector is logged');
SELECT is(format_version, 1, 'and needs no feature') FROM ivf_info('idx');
INSERT INTO items SELECT * FROM stock WHERE id BETWEEN 101 AND 110;
CREATE UNIQUE INDEX ON items (id) WHERE id NOT BETWEEN 101 AND 110;
MERGE INTO items USING (VALUES (201), (-1)) AS source (id) ON items.id = source.id
WHEN MATCHED THEN UPDATE SET n = 1, emb = test_vector(-7, 384)
WHEN NOT MATCHED THEN INSERT VALUES (-1, 0, 0, 0, '', test_vector(300, 384));
SELECT is(format_version, 1, 'an insert does not borrow, even beside an update') FROM ivf_info('idx');
INSERT INTO items SELECT * FROM stock WHERE id = 202
ON CONFLICT (id) WHERE id NOT BETWEEN 101 AND 110 DO UPDATE SET n = 1, emb = excluded.emb;
SELECT is(format_version, 2, 'an upsert of the same vector does') FROM ivf_info('idx');

-- The same point under the cosine, and so the same code, but other bytes.
CALL create_items(300, '(emb vector_cosine_ops)');
UPDATE items SET n = 1, emb = emb + emb;
SELECT is(format_version, 1, 'a doubled vector is no twin') FROM ivf_info('idx');

CALL create_items(300, '((subvector(emb, 1, 60)::vector(60)))');
UPDATE items SET n = 1;
SELECT is(format_version, 1, 'a short vector is not borrowed') FROM ivf_info('idx');

CALL create_items(1500, '(emb, tenant ivf_partition_ops)');
UPDATE items SET tenant = 1 - tenant WHERE id <= 100;
SELECT ok(is_exact() AND is_sound('idx', 'tenant = 1'), 'a row can move to another partition key');

-- Stubs of every length, so that they are cut at every place.
CALL create_items(600, '(emb, id) INCLUDE (note)');
SELECT row_pages() AS built \gset
UPDATE items SET n = 1, note = repeat('x', CASE WHEN id % 100 = 0 THEN 20000 ELSE 300 + id END);
VACUUM (INDEX_CLEANUP on) items;
SELECT cmp_ok(row_pages(), '<', :built + 80::bigint, 'long stubs borrow too');
SELECT ok(is_exact(), 'and are whole');
SELECT ok(same_rows_as_exact('idx', 'SELECT id, md5(note), md5(emb::text) FROM items ORDER BY emb <-> $1 LIMIT 999',
                             test_vector(-1, 384))
          AND plan_of('SELECT id, md5(note), md5(emb::text) FROM items ORDER BY emb <-> $1 LIMIT 999',
                      test_vector(-1, 384)) LIKE '%Index Only Scan%',
          'an index-only scan returns their vectors and their own values');
DELETE FROM items;
VACUUM (INDEX_CLEANUP on) items;
SELECT is(row_pages(), 0::bigint, 'all their fragments go, with their lenders');

-- The lenders die first.
CALL create_items(1500, '(emb)');
SELECT row_pages() AS built \gset
UPDATE items SET n = 1;
VACUUM (INDEX_CLEANUP on) items;
SELECT is(rows, 1500::bigint, 'VACUUM removes the entries of dead lenders') FROM ivf_info('idx');
SELECT ok(is_exact(), 'but their vectors stay');
SELECT cmp_ok(update_wal(''), '<', 384::numeric, 'and can be borrowed again');

-- New rows get the heap TIDs of the orphans, and die.
INSERT INTO items SELECT * FROM stock WHERE id > 1500;
SELECT cmp_ok(count(*), '>', 500::bigint, 'heap TIDs of lenders are reused')
FROM items WHERE id > 1500 AND ctid < '(300,0)';
SELECT ok(is_exact(), 'which confuses no search');
DELETE FROM items WHERE id > 1500;
VACUUM (INDEX_CLEANUP on) items;
SELECT ok(is_exact(), 'and no VACUUM');
VACUUM (INDEX_CLEANUP on) items;
SELECT ok(is_exact(), 'a VACUUM with no dead rows keeps the lenders');

UPDATE items SET n = n + 1;
UPDATE items SET n = n + 1;
VACUUM (INDEX_CLEANUP on) items;
UPDATE items SET n = n + 1;
VACUUM (INDEX_CLEANUP on) items;
SELECT ok(is_exact(), 'a stub outlives the stub that it was made from');
SELECT cmp_ok(row_pages(), '<', (:built * 1.1)::bigint, 'repeated updates take little room');

DELETE FROM items WHERE id > 750;
VACUUM (INDEX_CLEANUP on) items;
SELECT cmp_ok(row_pages(), '<', (:built * 0.6)::bigint, 'an orphan goes with its last borrower');
SELECT ok(is_exact(), 'and the others stay');
UPDATE items SET emb = test_vector(-id, 384);
VACUUM (INDEX_CLEANUP on) items;
SELECT cmp_ok(row_pages(), '<', (:built * 0.6)::bigint, 'it also goes when the vector changes at last');

-- The borrowers die first.
CALL create_items(1500, '(emb)');
BEGIN;
UPDATE items SET n = 1;
ROLLBACK;
SELECT cmp_ok(row_pages(), '>', :built::bigint, 'an aborted update leaves stubs');
VACUUM (INDEX_CLEANUP on) items;
SELECT cmp_ok(row_pages(), '<=', :built + 1::bigint, 'which VACUUM removes');
SELECT ok(is_exact(), 'without their live lenders');

SELECT * FROM finish();
