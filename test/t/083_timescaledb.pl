# A hypertable of TimescaleDB, which expands it into chunks with its own planner
# hooks and puts its own nodes above their scans.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use OtherExtensions;
use Test::More;

need_extension('timescaledb');

# Some builds report to their maker from a background worker.
my $node = start_primary(
	'fsync = off', "timezone = 'UTC'",
	'shared_preload_libraries = timescaledb',
	'timescaledb.telemetry_level = off',
	'timescaledb.max_background_workers = 0');
my $session = sub { sql($node, $_[0]) };

# Four chunks of a day each, with rows at 0, 6, 12 and 18 o'clock.  The index
# is built on three of them, and the last inherits it while still empty.
my $insert = q{
	INSERT INTO docs SELECT i, timestamptz '2020-01-01' + i / 1500 * interval '6 hours', test_vector(i, 16)
	FROM generate_series(%d, %d) i};
sql($node, q{
	CREATE EXTENSION timescaledb;
	CREATE TABLE docs (id int, created timestamptz NOT NULL, emb vector(16));
	SELECT create_hypertable('docs', by_range('created', interval '1 day'))});
sql($node, sprintf $insert, 0, 17999);
sql($node, 'CREATE INDEX ON docs USING ivf (emb vector_cosine_ops, created)');
sql($node, sprintf $insert, 18000, 23999);
sql($node, 'VACUUM ANALYZE');

# On PostgreSQL 18, TimescaleDB's nodes hide from the planner that a scan beneath
# them is disabled, so the answers to compare with would come from the index.
sql($node, 'ALTER FUNCTION exact_rows SET timescaledb.enable_optimizations = off');

my @indexes = split /\n/, sql($node, q{
	SELECT indexrelid::regclass
	FROM show_chunks('docs') chunk JOIN pg_index ON indrelid = chunk
		JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = c.relam
	WHERE amname = 'ivf' ORDER BY chunk});
is(scalar @indexes, 4, 'each chunk has an ivf index');

# The cut lies hours from any row, so the clock may run on during the test.
my $cut = "timestamptz '2020-01-02 11:00'";
my $cut_by_now = sql($node, "SELECT format('now() - interval ''%s seconds''', extract(epoch FROM now() - $cut))");

# TimescaleDB drops chunks while it plans, except for an upper bound with now().
# Those it leaves to a node of its own, and a top-k has a plain Append in that
# node's place, so it scans them.  Every filter keeps the second chunk.
foreach my $case (
	[ 'no filter', 'true', 4 ],
	[ 'after a constant', "created > $cut", 3 ],
	[ 'after a time from now()', "created > $cut_by_now", 3 ],
	[ 'before a time from now()', "created < $cut_by_now", 4 ],
	[ 'within one chunk', "created > $cut AND created < '2020-01-03'", 1 ])
{
	my ($name, $filter, $chunks) = @$case;
	my $all = "SELECT id, emb <=> \$1 FROM docs WHERE $filter ORDER BY 2";
	my $similar = "SELECT id, 1 - (emb <=> \$1) FROM docs WHERE $filter ORDER BY 2 DESC LIMIT 10";

	check_index_plan($session, "$all LIMIT 10", $chunks, $name);
	check_top_k($session, "$all LIMIT 10", $indexes[1], $name);
	like(plan_in($session, "$all LIMIT 10"), qr/Index Cond: \(+created /, "$name: the index filters")
	  if $filter ne 'true';

	check_index_plan($session, $similar, $chunks, "$name, by similarity");
	check_top_k($session, $similar, $indexes[1], "$name, by similarity");

	# Distances alone, since some of so many rows tie.
	my $unlimited = "SELECT emb <=> \$1 FROM docs WHERE $filter ORDER BY 1";
	unlike(plan_in($session, $unlimited), qr/IvfTopK/, "$name, no LIMIT: no top-k is planned");
	check_exact($session, $unlimited, "$name, no LIMIT");
	check_exact(sub { sql($node, "SET enable_sort = off; $_[0]") }, $unlimited, "$name, no LIMIT, sorts disabled");
}

# The functions that take an index cover the chunks.  The last chunk lacks a
# column that the others have dropped.
sql($node, q{
	DROP INDEX docs_emb_created_idx;
	ALTER TABLE docs ADD COLUMN gone int, ADD COLUMN kind int;
	ALTER TABLE docs DROP COLUMN gone;
	CREATE INDEX docs_idx ON docs USING ivf (emb, (kind + 1));
	INSERT INTO docs VALUES (24000, '2020-01-05', test_vector(24000, 16));
	CREATE VIEW parts AS
	SELECT indexrelid::regclass AS part FROM show_chunks('docs') chunk JOIN pg_index ON indrelid = chunk
	WHERE indexrelid::regclass::text ~ 'docs_idx$' ORDER BY chunk});
sql($node, 'ANALYZE docs');

my ($first, @others) = split /\n/, sql($node, 'TABLE parts');
is(scalar @others, 4, 'each chunk has the new index');
is(sql($node, "SELECT rows FROM ivf_info('docs_idx')"), 24001, 'ivf_info() counts their rows');
is( sql($node, qq{
		SET ivf.recall_target = 0.3;
		SELECT measured < 1, abs(ivf_recall('docs_idx', 10, queries) - measured) < 1e-9
		FROM test_queries(30, 16, 1, 1) queries,
			recall_of('$first', 'SELECT id FROM docs ORDER BY emb <-> \$1 LIMIT 10', queries) measured}),
	't|t', 'ivf_recall() is that of a query on the hypertable');
is(sql($node, "SELECT ivf_prewarm('docs_idx') = sum(ivf_prewarm(part)) FROM parts"), 't', 'ivf_prewarm()');
is( sql($node, q{
		SELECT ivf_calibrate('docs_idx', test_queries(20, 16)), ivf_check('docs_idx') \gset
		SELECT count(*) FROM parts, ivf_info(part) WHERE format_version = 2}),
	5, 'ivf_calibrate() gives each chunk the queries');
like(error_of($node, "SELECT ivf_compute_centroids('docs_idx')"),
	qr/42809: "docs_idx" is an index of a hypertable/, 'centroids are for one chunk at a time');

like(error_of($node, 'ALTER INDEX docs_idx SET (recall_target = 0.97)'),
	qr/NOTICE: .* apply only to future chunks/, 'ALTER INDEX says that it leaves the chunks alone');
is(error_of($node, 'ALTER INDEX docs_idx RENAME TO other_idx; ALTER INDEX other_idx RENAME TO docs_idx'),
	'', 'but only if an option changes');
is(sql($node, "SELECT recall_target FROM ivf_info('docs_idx')"), 0.95, 'ivf_info() shows the target of the chunks');
sql($node, grep { /show_chunks/ } sql_blocks('docs/operations.md'));
sql($node, "INSERT INTO docs VALUES (24001, '2020-01-06', test_vector(24001, 16))");
is(sql($node, 'SELECT count(*) FROM parts, ivf_info(part) WHERE recall_target = 0.99'),
	6, "the manual's way alters old chunks and new");

# A changed definition makes an index differ from its table.
my $define = q{
	CREATE OR REPLACE FUNCTION is_wanted(id int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN id IN (%s); END';};
sql($node, sprintf($define, '1') . 'CREATE INDEX few_idx ON docs USING ivf (emb) WHERE is_wanted(id)');
sql($node, sprintf $define, '1, 24000');
like(error_of($node, "SELECT ivf_check('few_idx')"),
	qr/XX002: index "_hyper_1_5_chunk_few_idx" lacks the row/, 'ivf_check() finds a fault in a chunk');

sql($node, "ALTER INDEX $first RENAME TO own_name");
is(sql($node, "SELECT rows FROM ivf_info('docs_idx')"), 24002, "a chunk's index may have any name");
sql($node, 'DROP INDEX _timescaledb_internal.own_name');
like(error_of($node, "SELECT ivf_check('docs_idx')"),
	qr/55000: index "docs_idx" has no valid part on table "_hyper_1_1_chunk"/, 'but must be there');

sql($node, q{
	CREATE INDEX coarse_idx ON docs USING ivf (emb) WHERE id < 10;
	CREATE INDEX fine_idx ON docs USING ivf (emb) WITH (quantizer = int8) WHERE id < 10});
is(sql($node, "SELECT quantizer FROM unnest('{coarse_idx,fine_idx}'::regclass[]) index, ivf_info(index)"),
	"binary\nint8", 'names tell apart indexes that differ only in their options');

sql($node, "SELECT drop_chunks('docs', older_than => timestamptz '2030-01-01')");
like(error_of($node, "SELECT ivf_check('docs_idx')"),
	qr/55000: index "docs_idx" has no parts/, 'the root alone does not pass');

done_testing();
