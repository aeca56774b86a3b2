# An index several times shared_buffers has its pages read ahead.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use Test::More;

my $node = start_primary('shared_buffers = 1MB', 'effective_io_concurrency = 16');

sql($node, q{
	CREATE TABLE items AS
	SELECT i AS id, i % 10 AS tag, test_vector(i, 96, 37, 2) AS emb
	FROM generate_series(1, 12000) i;
	CREATE INDEX idx ON items USING ivf (emb, tag);

	CREATE FUNCTION search(query text, OUT answers text, OUT prefetched bigint)
	LANGUAGE plpgsql AS $$
	DECLARE
		q vector;
	BEGIN
		prefetched := 0;
		FOREACH q IN ARRAY test_queries(10, 96, 37, 2) LOOP
			answers := concat(answers, index_rows('idx', query, q));
			prefetched := prefetched + (ivf_last_scan()).pages_prefetched;
		END LOOP;
	END $$;
});
cmp_ok(sql($node, q{SELECT pg_relation_size('idx')}),
	'>', 4 * 2**20, 'the index is over four times shared_buffers');

for my $where ('true', 'tag < 5')
{
	my $query = "SELECT id FROM items WHERE $where ORDER BY emb <-> \$1 LIMIT 10";
	my $search = "SET enable_seqscan = off; SELECT * FROM search('$query')";
	my ($answers, $pages) = split /\|/, sql($node, $search);

	cmp_ok($pages, '>', 100, "pages are read ahead where $where");
	is(sql($node, "SET effective_io_concurrency = 0; $search"),
		"$answers|0", 'effective_io_concurrency = 0 ends that, with the same rows');
	is( sql($node, qq{
			SET enable_seqscan = off;
			SET ivf.recall_target = 1;
			SELECT same_as_exact('idx', '$query', test_vector(-1, 96))}),
		't',
		'an exact search agrees with a sequential scan');
}

my $all = 'SELECT id FROM items ORDER BY emb <-> $1 LIMIT 10';
cmp_ok(
	sql($node, qq{
		SET enable_seqscan = off;
		SET ivf.recall_target = 1;
		SELECT (plan_of('$all', test_vector(-1, 96), 'ANALYZE, BUFFERS, FORMAT JSON')::jsonb
				#>> '{0, Plan, Shared Read Blocks}')::float8
			/ (pg_relation_size('idx') / current_setting('block_size')::int)
		WHERE uses_index('idx', '$all', test_vector(-1, 96))}) || 'Inf',
	'<', 1.3,
	'an exact search reads each page about once');

# Without FREEZE, VACUUM passes over a page that the background writer has pinned.
is( sql($node, q{
		DELETE FROM items WHERE id % 3 = 0;
		VACUUM (FREEZE) items;
		SELECT rows, is_sound('idx') FROM ivf_info('idx')}),
	'8000|t',
	'VACUUM streams the whole file');

# Pages that are found by a remembered buffer must still count as used.
sql($node, q{
	CREATE EXTENSION pg_buffercache;
	DELETE FROM items WHERE id > 12;
	REINDEX INDEX idx});
$node->append_conf('postgresql.conf', 'shared_buffers = 32MB');
$node->restart;
is( sql($node, qq{
		SET enable_seqscan = off;
		SET enable_sort = off;
		SELECT count(index_rows('idx', '$all', q)) FROM unnest(test_queries(5, 96)) q;
		SELECT min(usagecount) FROM pg_buffercache
		WHERE relfilenode = pg_relation_filenode('idx') AND relforknumber = 0}),
	"5\n5",
	'five searches give each page the highest usage count');

done_testing();
