# ivf_prewarm() loads what searches read, but not the stored vectors.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use OtherExtensions;
use Test::More;

need_extension('pg_buffercache');

my $primary = start_primary('fsync = off', 'enable_sort = off', 'jit = off');

# Between them, the indexes have a graph, a codebook, runs of several pages,
# tails, a segment of NULLs and freed pages.
sql($primary, q{
	CREATE EXTENSION pg_buffercache;
	CREATE TABLE items (id int, emb vector(16)) PARTITION BY HASH (id);
	CREATE TABLE even PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE odd PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 1);
} . add_rows('items', 1, 8000) . q{
	CREATE INDEX even_ivf ON even USING ivf (emb, id) WITH (router = hnsw, quantizer = int8);
	CREATE INDEX odd_ivf ON odd USING ivf (emb, id) WITH (quantizer = pq, nlist = 4);
	CREATE INDEX items_ivf ON items USING ivf (emb, id);
} . add_rows('items', 8001, 12000) . q{
	INSERT INTO items VALUES (0, NULL);
	SELECT ivf_compute_centroids('odd_ivf');
	VACUUM ANALYZE items;
} . add_rows('items', 12001, 12100) . q{
	CREATE FUNCTION cached_pages(index regclass) RETURNS bigint RETURN (
		SELECT count(*) FROM pg_buffercache
		WHERE relforknumber = 0 AND relfilenode = pg_relation_filenode(index)
			AND reldatabase = (SELECT oid FROM pg_database WHERE datname = current_database()));

	-- Of the meta page and the calibration's, searches read only the first.
	CREATE FUNCTION searched_pages(index regclass) RETURNS bigint RETURN (
		SELECT 1 + (directory_bytes + router_bytes + run_bytes + tail_bytes)
			/ current_setting('block_size')::int
		FROM ivf_info(index))});
is( sql($primary, q{
		SELECT router_bytes > 0, tail_bytes > 0, free_bytes > 0, run_bytes > 8192 * (lists + 10),
			rows_by_quantizer ? 'pq'
		FROM ivf_info('items_ivf')}),
	't|t|t|t|t', 'the index has each kind of page');

my %pages = map { $_ => sql($primary, "SELECT searched_pages('${_}_ivf')") } qw(even odd);
my $cached = "SELECT cached_pages('even_ivf'), cached_pages('odd_ivf')";
my $standby = start_standby($primary);

catch_up($primary, $standby);

# After this, the standby's restart replays no change to the index.
sql($primary, 'CHECKPOINT');
catch_up($primary, $standby);

foreach my $node ($standby, $primary)
{
	my $name = $node->name;

	$node->restart;
	is(sql($node, $cached), '0|0', "$name: a restart empties the buffers");
	is(sql($node, "SELECT ivf_prewarm('even_ivf')"), $pages{even}, "$name: the pages of one index");
	is(sql($node, $cached), "$pages{even}|0", "$name: no others are loaded");
	is(sql($node, "SELECT ivf_prewarm('items_ivf')"), $pages{even} + $pages{odd},
		"$name: the pages of all parts, whether loaded before or not");
	is(sql($node, $cached), "$pages{even}|$pages{odd}", "$name: again no others");
}

# A search that opens every list then misses only the rows that it re-ranks.
my ($lists, $reranked) = split /\|/, sql($primary, q{
	SET ivf.nprobe = 2147483647;
	SELECT lists_probed, rows_reranked
	FROM index_rows('even_ivf', 'SELECT id FROM even ORDER BY emb <-> $1 LIMIT 1', test_vector(-1, 16)) found,
		LATERAL (SELECT found, (ivf_last_scan()).*) counters});
my $missed = sql($primary, "SELECT cached_pages('even_ivf') - $pages{even}");

cmp_ok($lists, '>', 10, 'a search opens many lists');
ok($missed > 0 && $missed <= $reranked, 'and reads only stored vectors from the disk')
  or diag "$missed pages for $reranked rows";

done_testing();
