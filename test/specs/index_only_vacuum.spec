# An index-only scan must not return rows that VACUUM removes while it is open.
#
# The scan has found the dead rows by its first FETCH.  VACUUM then marks their
# table pages all-visible, so the executor would not look at the table.  Each
# row has a page to itself, since VACUUM passes over one that the scan has pinned.
#
# The ordered cursor has no LIMIT, or a top-k node would end its scan at once.

setup
{
	CREATE TABLE points (id int, emb vector(2), filler char(900) DEFAULT '')
		WITH (autovacuum_enabled = off, fillfactor = 10);
	INSERT INTO points SELECT i, ARRAY[i, 0] FROM generate_series(1, 8) i;
	CREATE INDEX points_idx ON points USING ivf (emb, id);
	INSERT INTO points SELECT i, ARRAY[i, 0] FROM generate_series(9, 12) i;
}
setup { VACUUM points; }

teardown { DROP TABLE points; }

session reader
setup
{
	SET enable_seqscan = off;
	SET enable_sort = off;
	SET jit = off;
}
step explain
{
	EXPLAIN (COSTS OFF) DECLARE c CURSOR FOR SELECT id FROM points ORDER BY emb <-> '[0,0]';
	EXPLAIN (COSTS OFF) SELECT id FROM points WHERE id > 0;
}
step open_ordered
{
	BEGIN;
	DECLARE c CURSOR FOR SELECT id FROM points ORDER BY emb <-> '[0,0]';
	FETCH c;
}
step open_unordered
{
	BEGIN;
	DECLARE c CURSOR FOR SELECT id % 4 AS remainder FROM points WHERE id > 0;
	FETCH c;
}
step fetch_rest
{
	FETCH ALL c;
	COMMIT;
}

session writer
step delete { DELETE FROM points WHERE id % 4 <> 1; }
step vacuum { VACUUM (INDEX_CLEANUP on, TRUNCATE off) points; }
step vacuumed
{
	SELECT relallvisible = relpages AS all_visible, rows, dead_rows
	FROM pg_class, ivf_info('points_idx') WHERE relname = 'points';
}
step refill
{
	INSERT INTO points SELECT 4 * i, ARRAY[i, 0] FROM generate_series(1, 9) i;
}

permutation explain delete open_ordered vacuum vacuumed fetch_rest
permutation delete open_unordered vacuum vacuumed fetch_rest

# New rows take the places of the dead ones, in the table and in the index.
permutation delete open_ordered vacuum refill vacuum fetch_rest

# Rows that die after the scan has begun are still its to return.
permutation open_ordered delete vacuum fetch_rest
