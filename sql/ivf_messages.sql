-- Errors, warnings and hints of the index.
CREATE TABLE notes (id int, emb vector, other vector(2));
INSERT INTO notes SELECT i, ARRAY[i, 0, 0], ARRAY[i, 0] FROM generate_series(1, 9) i;
SET enable_seqscan = off;

-- Definitions
CREATE INDEX ON notes USING ivf (id);
CREATE INDEX ON notes USING ivf (emb, other);
CREATE INDEX ON notes USING ivf (emb DESC);
CREATE UNIQUE INDEX ON notes USING ivf (emb);
CREATE INDEX ON notes USING ivf (emb) WITH (lists = 10);
CREATE INDEX ON notes USING ivf (emb) WITH (nlist = 65537);
CREATE INDEX ON notes USING ivf (emb) WITH (recall_target = 95);

-- Undeclared dimensions
INSERT INTO notes VALUES (10, '[1,2]');
CREATE INDEX notes_idx ON notes USING ivf (emb);
\echo :LAST_ERROR_SQLSTATE
DELETE FROM notes WHERE id = 10;
VACUUM FULL notes;
CREATE INDEX notes_idx ON notes USING ivf (emb);
INSERT INTO notes VALUES (10, '[1,2,3,4]');
\echo :LAST_ERROR_SQLSTATE
SELECT ivf_check('notes_idx');

-- Queries
EXPLAIN (COSTS OFF) SELECT id FROM notes ORDER BY emb <-> '[0,0,0]' LIMIT 3;
SELECT id FROM notes ORDER BY emb <-> '[0,0]' LIMIT 3;
\echo :LAST_ERROR_SQLSTATE

-- max_scan_rows warns only if it leaves the result short
SET ivf.max_scan_rows = 2;
SELECT id FROM notes ORDER BY emb <-> '[0,0,0]' LIMIT 3;
SELECT id FROM notes ORDER BY emb <-> '[0,0,0]' LIMIT 2;
SET ivf.max_scan_rows = 9;
SELECT count(*) FROM (SELECT FROM notes ORDER BY emb <-> '[0,0,0]' LIMIT 20) near;

-- Settings
SET ivf.recall_target = 0;
SET ivf.probes = 10;
\set VERBOSITY terse
SET ivf.simd = 'mmx';
\set VERBOSITY default

-- Functions
CREATE INDEX notes_id_idx ON notes (id);
SELECT ivf_info('notes');
SELECT ivf_info('notes_id_idx');
SELECT ivf_info(0);
CREATE ROLE regress_ivf_reader;
SET ROLE regress_ivf_reader;
SELECT rows FROM ivf_info('notes_idx');
RESET ROLE;
GRANT SELECT ON notes TO regress_ivf_reader;
SET ROLE regress_ivf_reader;
SELECT rows FROM ivf_info('notes_idx');
RESET ROLE;

DROP TABLE notes;
DROP ROLE regress_ivf_reader;
