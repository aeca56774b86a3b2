# Whatever a page holds, commands end in a result or in index_corrupted.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $rounds = $ENV{VECX_ROUNDS} // length_of_run(40, 4000);
my $node = start_primary('fsync = off', 'enable_sort = off', 'jit = off',
	'statement_timeout = 60s', 'log_min_messages = log', 'log_min_error_statement = panic');
plan skip_all => 'the library was built without -DVECX_FAULTS' unless has_faults($node);
plan skip_all => 'the offsets are those of 8 kB pages' if sql($node, 'SHOW block_size') != 8192;

sql($node, slurp_file('test/lib/damage.sql') . q{
	CREATE TABLE stock AS
	SELECT i AS id, greatest(i % 9, 5) AS tenant, 'tag ' || i % 4 AS tag, i % 3 * 1.5 AS price,
		ARRAY[i % 2, i % 5] AS marks, repeat('x', CASE i % 200 WHEN 0 THEN 9000 ELSE 3 END) AS note,
		CASE WHEN i % 97 > 0 THEN test_vector(i, 16, 5) END AS emb
	FROM generate_series(1, 2600) i;

	-- Vectors that are long enough to be borrowed, in two distant populations.
	CREATE TABLE wide_stock AS
	SELECT id, test_vector(id, 64, 5) + array_fill(id % 2 * 1000, '{64}')::vector AS emb
	FROM generate_series(1, 2600) id});

# The rows before the build and after it, the operator, a filter, the definition and the type.
my %victims = (
	routed => [ 'id <= 600', 'id BETWEEN 601 AND 680', '<->', 'id > 9',
		'(emb, id) WITH (router = hnsw, m = 2)', 'vector(16)' ],
	keyed => [
		'id <= 600', 'id BETWEEN 601 AND 680', '<=>',
		"tenant = 5 AND tag LIKE 'tag%' AND price < 2 AND marks && '{1}' AND note > ''",
		'(emb vector_cosine_ops, tenant ivf_partition_ops, tag, price, marks, note) INCLUDE (id)', 'vector' ],
	grown => [ 'false', 'id <= 700', '<->', 'tenant = 6',
		'(emb halfvec_l2_ops, tenant) WITH (quantizer = int8)', 'halfvec' ],
	wide => [ 'id <= 700', 'id BETWEEN 701 AND 780', '<->', 'id > 9', '(emb, id)', 'vector(64)' ],
	hollow => [ 'emb IS NULL', 'false', '<->', 'true', '(emb)', 'vector' ],
	small => [ 'id <= 2200', 'id BETWEEN 2201 AND 2280', '<#>', 'true',
		'(emb vector_ip_ops) WITH (quantizer = pq, pq_m = 2, store = int8)', 'vector' ]);

foreach my $table (sort keys %victims)
{
	my ($built, $added, $operator, $filter, $definition, $type) = @{ $victims{$table} };
	my $index = "${table}_idx";
	my ($stock, $dims) = $table eq 'wide' ? ('wide_stock', 64) : ('stock', 16);
	my $order = "ORDER BY emb $operator test_vector(-1, $dims, 5)::$type";
	my @actions = (
		"SELECT index_rows('$index', \$q\$SELECT * FROM $table $order LIMIT 10\$q\$)",
		"SELECT index_rows('$index', \$q\$SELECT id FROM $table WHERE $filter $order LIMIT 9999\$q\$)",
		"SET LOCAL ivf.recall_target = 1; SELECT index_rows('$index', \$q\$SELECT id FROM $table $order LIMIT 20\$q\$)",
		"SELECT ivf_info('$index')",
		"SELECT ivf_centroids('$index')",
		"SELECT ivf_check('$index')",
		"INSERT INTO $table SELECT * FROM $stock WHERE id > 2500");
	my @slow_actions = (
		("SELECT ivf_compute_centroids('$index')") x 2,
		"SELECT ivf_set_centroids('$index', test_queries(3, $dims, 5))",
		"SELECT ivf_recall('$index', 3, test_queries(2, $dims, 5))",
		"SELECT ivf_maintain('$index')",
		"UPDATE $table SET id = id + 1 WHERE id % 7 = 0");

	my $fill = qq{
		DROP TABLE IF EXISTS $table;
		CREATE TABLE $table WITH (vacuum_truncate = off) AS SELECT * FROM $stock WHERE $built;
		ALTER TABLE $table ALTER emb TYPE $type;
		CREATE INDEX $index ON $table USING ivf $definition;
		INSERT INTO $table SELECT * FROM $stock WHERE $added ORDER BY emb IS NOT NULL, id;
		UPDATE $table SET id = -id WHERE id % 3 = 0 AND $dims = 64;
		DELETE FROM $table WHERE id % 11 = 0;
		VACUUM $table;
		CALL save('$index');};

	sql($node, $fill);

	# A round depends on its number and the seed, but for the table's dead rows.
	my $script = $node->basedir . "/$table.sql";
	foreach my $round (1 .. $rounds)
	{
		my $empties = $round % 8 == 7;
		my @all = $empties ? () : (@actions, $slow_actions[ $round % 8 ] // ());

		append_to_file($script, qq{
			CALL restore('$index');
			SELECT setseed(noise($round, @{[ seed() ]})) \\gset
			SELECT damage('$index') \\gset
			\\warn round $round: :damage
			@{[ map { "CALL attempt($round, :'damage', \$a\$$_\$a\$);" } @all ]}
			@{[ $empties ? "DELETE FROM $table WHERE random() < (1 + $round % 3) / 3.0;" : '' ]}
			VACUUM (INDEX_CLEANUP on) $table;
			INSERT INTO outcomes VALUES ($round, :'damage', 'VACUUM', :'SQLSTATE', :'LAST_ERROR_MESSAGE');
			@{[ $empties ? $fill : '' ]}});
	}
	my ($status, undef, $log) = $node->psql('postgres', "\\i $script", on_error_stop => 0);

	die 'crashed: ' . substr($log, -600) if $status != 0;
	is(join("\n", grep { /timeout|WARNING/ } split /^(?=round)/m, $log),
		'', "$table: no crash, hang or warning in $rounds rounds");
	is( sql($node, qq{
			SELECT DISTINCT ON (code, regexp_replace(message, '\\d+', '', 'g')) * FROM outcomes
			WHERE code NOT IN ('OK000', '00000')
				AND NOT (code = 'XX002' AND message ~ 'index "$index"' AND message ~ 'block \\d|table row')
				AND NOT (code = '0A000' AND message ~ 'newer release of vecx')
				-- With no vector and no typmod, any dimensions are well-formed.
				AND NOT (code = '22000' AND damage ~ '^hollow_idx: block 0,' AND message ~ 'dimensions')}),
		'', "$table: every error names the index and a block");
	cmp_ok(sql($node, "SELECT count(DISTINCT round) FROM outcomes WHERE code = 'XX002'"),
		'>', $rounds / 8, "$table: the damage is often found");
	is(sql($node, "TRUNCATE outcomes; REINDEX INDEX $index; SELECT ivf_check('$index')"),
		'', "$table: REINDEX mends it");
}

done_testing();
