# A search keeps no addresses of rows in unpromising blocks, and opens their
# segments again when it needs them.  By then those segments may be gone.
#
# Only an approximate search defers blocks, and a top-k node runs it to its end
# before giving a row.  So it is paused by a filter that waits at a gate.

setup
{
	CREATE FUNCTION spot(id int) RETURNS vector IMMUTABLE
		RETURN ARRAY(SELECT hashint4(id * 16 + d) / 1e9 FROM generate_series(1, 16) d)::vector;
	CREATE TABLE items (id int, emb vector(16)) WITH (autovacuum_enabled = off);
	INSERT INTO items SELECT i, spot(i) FROM generate_series(1, 8000) i;
	CREATE INDEX items_ivf ON items USING ivf (emb);

	-- The gate is an advisory lock, and comes at the nearest row.
	CREATE FUNCTION pass_gate(id int) RETURNS boolean LANGUAGE plpgsql AS $$
	BEGIN
		IF id = 1 THEN
			RAISE NOTICE 'codes scanned: %, few re-ranked: %',
				(ivf_last_scan()).codes_scanned, (ivf_last_scan()).rows_reranked < 1000;
			PERFORM pg_advisory_xact_lock_shared(1);
		END IF;
		RETURN true;
	END $$;
}

teardown
{
	DROP TABLE items;
	DROP FUNCTION spot, pass_gate;
}

session reader
setup
{
	SET enable_seqscan = off;
	SET ivf.nprobe = 1000;
}
step search
{
	SELECT count(*), count(DISTINCT id), min(id), max(id)
	FROM (SELECT id FROM items WHERE pass_gate(id) ORDER BY emb <-> spot(1) LIMIT 10000) found;
}

session writer
setup			{ SELECT pg_advisory_lock(1); }
step retrain	{ SELECT ivf_compute_centroids('items_ivf'); }
step some		{ INSERT INTO items SELECT -i, spot(i % 3 + 2) FROM generate_series(1, 600) i; }
step open		{ SELECT pg_advisory_unlock(1); }

# all segments are replaced, and their pages used again
permutation search retrain retrain open

# only some are, so that others have rows in both states
permutation search some open
