# A paused scan neither misses nor repeats a row while its lists are split,
# merged, vacuumed and overwritten.
#
# An ordered cursor is exact, and has opened every list by its first row.  An
# approximate scan has lists left, but a top-k node runs it to its end before
# giving a row.  So that one is paused by a filter that waits at gates.

setup
{
	CREATE FUNCTION spot(id int) RETURNS vector IMMUTABLE
		RETURN ARRAY(SELECT hashint4(id * 16 + d) / 1e9 FROM generate_series(1, 16) d)::vector;
	CREATE TABLE items (id int, tenant int, emb vector(16)) WITH (autovacuum_enabled = off);
	CREATE INDEX items_ivf ON items USING ivf (emb, tenant ivf_partition_ops) INCLUDE (id);
	INSERT INTO items SELECT i, greatest(i % 100, 80), spot(i) FROM generate_series(1, 1000) i;
	DELETE FROM items WHERE id > 200;

	CREATE TABLE fetched (id int);
	CREATE FUNCTION take(rows refcursor, count int) RETURNS void LANGUAGE plpgsql AS $$
	DECLARE
		id int;
	BEGIN
		FOR i IN 1 .. count LOOP
			FETCH rows INTO id;
			EXIT WHEN NOT FOUND;
			INSERT INTO fetched VALUES (id);
		END LOOP;
	END $$;

	-- Gate n is an advisory lock, and comes before row 5 * n.
	CREATE FUNCTION pass_gates(id int) RETURNS boolean LANGUAGE plpgsql AS $$
	DECLARE
		seen int := set_config('test.seen', (current_setting('test.seen')::int + 1)::text, true);
	BEGIN
		IF seen = 5 THEN
			RAISE NOTICE 'lists left: %', (ivf_last_scan()).codes_scanned BETWEEN 1 AND 900;
		END IF;
		IF seen IN (5, 10, 15) THEN
			PERFORM pg_advisory_xact_lock_shared(seen / 5);
		END IF;
		RETURN true;
	END $$;
	CREATE VIEW gated AS
	SELECT id FROM items WHERE pass_gates(id) ORDER BY emb <-> spot(0) LIMIT 10000;
}

teardown
{
	DROP VIEW gated;
	DROP TABLE items, fetched;
	DROP FUNCTION spot, take, pass_gates;
}

session reader
setup
{
	SET enable_seqscan = off;
	SET enable_sort = off;
	SET jit = off;
	SET ivf.nprobe = 1;
	SET test.seen = 0;
	BEGIN ISOLATION LEVEL REPEATABLE READ;
}
step heap		{ SET LOCAL enable_indexonlyscan = off; }
step ordered
{
	DECLARE c NO SCROLL CURSOR FOR SELECT id FROM items ORDER BY emb <-> spot(0);
}
step unordered	{ DECLARE c NO SCROLL CURSOR FOR SELECT id FROM items WHERE tenant >= 0; }
step some		{ SELECT take('c', 5); }
step paused
{
	SELECT pg_stat_get_xact_numscans('items_ivf'::regclass) > 0 AS by_index,
		codes_scanned BETWEEN 1 AND 900 AS lists_left
	FROM ivf_last_scan();
}
step rest
{
	SELECT take('c', 10000);
	SELECT count(*) AS fetched, count(DISTINCT id) AS different, min(id), max(id) FROM fetched;
}
step search		{ SELECT count(*) AS found, count(DISTINCT id) AS different, min(id), max(id) FROM gated; }
step done		{ }
teardown		{ COMMIT; }

session writer
step grow
{
	INSERT INTO items SELECT i, greatest(i % 100, 80), spot(i) FROM generate_series(1001, 2000) i;
}
step shut		{ SELECT count(pg_advisory_lock(gate)) FROM generate_series(1, 3) gate; }
step open1		{ SELECT pg_advisory_unlock(1); }
step open2		{ SELECT pg_advisory_unlock(2); }
step open		{ SELECT pg_advisory_unlock_all(); }
step vacuum		{ VACUUM items; }
step retrain	{ SELECT ivf_compute_centroids('items_ivf'); }
step clear		{ SELECT ivf_clear_centroids('items_ivf'); }
step verify		{ SELECT rows FROM ivf_info('items_ivf'), ivf_check('items_ivf'); }

# splits
permutation heap ordered some paused grow rest
permutation heap shut search grow open done

# merges, and then new rows in the places of dead ones
permutation heap ordered some paused vacuum some grow some retrain rest verify
permutation heap shut search vacuum open1 grow open2 retrain open done verify

# the same for index-only scans, whose dead rows' pages become all visible
permutation ordered some paused vacuum rest
permutation shut search vacuum open done
permutation unordered some paused vacuum some grow some clear rest verify
