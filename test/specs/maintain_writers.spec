# Inserts, VACUUM and CREATE INDEX CONCURRENTLY against somebody's maintenance.
#
# Maintenance ends by calibrating, which calls the distance operator under the
# maintenance lock.  An operator that waits at a gate can thus hold it there.

setup
{
	CREATE FUNCTION gated_distance(a vector, b vector) RETURNS float8
	IMMUTABLE STRICT LANGUAGE plpgsql AS $$
	BEGIN
		IF current_setting('test.gated', true) = 'on' THEN
			PERFORM pg_advisory_xact_lock_shared(1), set_config('test.gated', 'off', true);
		END IF;
		RETURN public.l2_distance(a, b);
	END $$;
	CREATE OPERATOR <|> (LEFTARG = vector, RIGHTARG = vector, FUNCTION = gated_distance);
	CREATE OPERATOR CLASS gated_ops FOR TYPE vector USING ivf AS
		OPERATOR 1 <|> FOR ORDER BY float_ops, FUNCTION 1 ivf_vector_l2_support(internal);

	CREATE TABLE items (id int, emb vector(16)) WITH (autovacuum_enabled = off);
	CREATE PROCEDURE add_rows(first int, last int) LANGUAGE sql AS $$
		INSERT INTO items
		SELECT i, ARRAY(SELECT hashint4(i * 16 + d) % 100 + hashint4(i % 50 * 16 + d) % 500
						FROM generate_series(1, 16) d)::vector
		FROM generate_series(first, last) i
	$$;
	CALL add_rows(1, 3000);
}

teardown
{
	DROP TABLE items;
	DROP PROCEDURE add_rows;
	DROP OPERATOR FAMILY gated_ops USING ivf;
	DROP FUNCTION gated_distance CASCADE;
}

session keeper
# With no sequential scan to fall back on, a search takes every row from the index.
setup			{ SET enable_sort = off; SET enable_seqscan = off; SET jit = off; }
step index		{ CREATE INDEX items_ivf ON items USING ivf (emb gated_ops); }
step delete		{ DELETE FROM items WHERE id % 3 = 0; }
step shut		{ SELECT pg_advisory_lock(1); }
step open		{ SELECT pg_advisory_unlock(1); }
step cancel
{
	SELECT pg_cancel_backend(pid) FROM pg_locks
	WHERE locktype = 'page' AND relation = 'items_ivf'::regclass AND granted;
}
step tails		{ SELECT tail_rows >= 2000 AS long_tails FROM ivf_info('items_ivf'); }
step search
{
	SELECT count(*) AS found, count(DISTINCT id) AS different,
		(SELECT count(ctid) FROM items) AS in_table,
		pg_stat_get_xact_numscans('items_ivf'::regclass) > 0 AS by_index
	FROM (SELECT id FROM items ORDER BY emb <|> array_fill(0, ARRAY[16])::vector LIMIT 100000) s;
	SELECT ivf_check('items_ivf');
}
step entries	{ SELECT rows FROM ivf_info('items_ivf'); }
step queue		{ SELECT count(*) AS queued FROM pg_locks WHERE locktype = 'page' AND NOT granted; }
step probes
{
	SELECT FROM items ORDER BY emb <|> (SELECT emb FROM items WHERE id = 1) LIMIT 1;
	SELECT lists_probed < lists AS stops_early, maintenance_due
	FROM ivf_last_scan(), ivf_info('items_ivf');
}

session holder
setup			{ SET test.gated = on; }
step split		{ CALL add_rows(3001, 5000); }
step train		{ SELECT ivf_compute_centroids('items_ivf'); }
step released	{ }

session writer
step insert		{ CALL add_rows(5001, 7000); }
step retrain	{ SELECT ivf_compute_centroids('items_ivf'); }
step hold_a		{ BEGIN; LOCK items IN ROW EXCLUSIVE MODE; }
step free_a		{ COMMIT; }

session other
step hold_b		{ BEGIN; CALL add_rows(5001, 7000); }
step free_b		{ COMMIT; }

session utility
setup			{ SET vacuum_cost_delay = 1; SET vacuum_cost_limit = 1; }
step vacuum		{ VACUUM items; }
step build		{ CREATE INDEX CONCURRENTLY items_ivf ON items USING ivf (emb gated_ops); }
step done		{ }

# Neither a writer nor a reader waits.  VACUUM packs what the writer had to leave.
permutation index shut split insert tails search open released vacuum tails search

# VACUUM has listed the lists when they begin to split.
permutation index delete shut split vacuum(split) queue open done search entries

# All are replaced after VACUUM's first, so their dead rows move to lists it never listed.
permutation index delete shut train vacuum(retrain) retrain(train) queue open done search entries

# Lists split while a concurrent build looks for the rows that it lacks.
permutation hold_a build(split) hold_b free_a shut split free_b queue open done search entries

# A retraining that is cancelled late has taken effect.  The old thresholds serve
# until VACUUM calibrates it.
permutation index shut train cancel(train) open search probes vacuum probes
