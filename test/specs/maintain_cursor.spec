# A paused cursor neither misses nor repeats a row while its lists are split,
# merged, vacuumed and overwritten.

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
}

teardown
{
	DROP TABLE items, fetched;
	DROP FUNCTION spot, take;
}

session reader
setup
{
	SET enable_seqscan = off;
	SET ivf.nprobe = 1;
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
teardown		{ COMMIT; }

session writer
step grow
{
	INSERT INTO items SELECT i, greatest(i % 100, 80), spot(i) FROM generate_series(1001, 2000) i;
}
step vacuum		{ VACUUM items; }
step retrain	{ SELECT ivf_compute_centroids('items_ivf'); }
step clear		{ SELECT ivf_clear_centroids('items_ivf'); }
step verify		{ SELECT rows FROM ivf_info('items_ivf'), ivf_check('items_ivf'); }

# splits
permutation heap ordered some paused grow rest

# merges, and then new rows in the places of dead ones
permutation heap ordered some paused vacuum some grow some retrain rest verify

# the same for index-only scans, whose dead rows' pages become all visible
permutation ordered some paused vacuum rest
permutation unordered some paused vacuum some grow some clear rest verify
