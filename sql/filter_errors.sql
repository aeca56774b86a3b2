-- Columns that an index refuses, and what it suggests instead.
CREATE TABLE shelf (id int, a int, b int, c int, d int, meta jsonb, place point,
                    span interval, tags text[], emb vector(2), other vector(2));
CREATE DOMAIN address AS inet;
ALTER TABLE shelf ADD host address;

CREATE INDEX ON shelf USING ivf (emb, meta);
\echo :LAST_ERROR_SQLSTATE
CREATE INDEX ON shelf USING ivf (emb, (meta->'lang'));
CREATE INDEX ON shelf USING ivf (place, emb);
CREATE INDEX ON shelf USING ivf (emb, span ivf_partition_ops);
CREATE INDEX ON shelf USING ivf (emb, tags ivf_partition_ops);
CREATE INDEX ON shelf USING ivf (emb, id ivf_partition_ops, a ivf_partition_ops,
    b ivf_partition_ops, c ivf_partition_ops, d ivf_partition_ops);
\echo :LAST_ERROR_SQLSTATE

-- From 17 on, these messages give the type's schema too.
\set VERBOSITY sqlstate
CREATE INDEX ON shelf USING ivf (emb, host);
CREATE INDEX ON shelf USING ivf (emb, other ivf_filter_ops);
\set VERBOSITY default

-- What the hints suggest works.
CREATE INDEX shelf_idx ON shelf USING ivf (emb, (meta->>'lang'), tags, a)
    INCLUDE (place, span, host);

-- A column cannot become of such a type later.
ALTER TABLE shelf ALTER a TYPE interval USING NULL;

-- An operator's error comes out as it would from a sequential scan.
INSERT INTO shelf (id, a, meta, emb) VALUES (1, 1, '{"lang": "en"}', '[1,2]');
SET enable_seqscan = off;
SET jit = off;
SELECT id FROM shelf WHERE meta->>'lang' LIKE 'e\' ORDER BY emb <-> '[0,0]' LIMIT 1;

-- The first query of a connection has its clauses pushed down too.
CREATE VIEW nearest AS
SELECT id FROM shelf WHERE a NOT IN (2, 3) ORDER BY emb <-> '[0,0]' LIMIT 1;
\connect
SET enable_seqscan = off;
SET jit = off;
EXPLAIN (COSTS OFF) SELECT * FROM nearest;

DROP VIEW nearest;
DROP TABLE shelf;
DROP DOMAIN address;
