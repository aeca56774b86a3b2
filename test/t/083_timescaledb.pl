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

done_testing();
