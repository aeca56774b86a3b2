# The SQL of docs/recipes.md gets the plans that the page names, and SQL's own answers.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use List::Util qw(first uniq);
use Test::More;

my ($schema, $hybrid, $best_distance, $best_chunk, $by_offset, $by_keyset, $batch,
	$nearest_other, $near_copies, $distinct_texts, $function, $call, @others)
  = sql_blocks('docs/recipes.md');
is(scalar @others, 0, 'every block is known here');

my $node = start_primary('fsync = off', 'session_preload_libraries = auto_explain');

# A document's chunks are in one cluster.  The first 20 rows have a near copy with the same text.
sql($node, $schema . $function . q{
	INSERT INTO chunks
	SELECT i, i % (37 * 60), format('topic%s word%s text%s', i % 37, i % 101, i % 5000),
		jsonb_build_object('lang', (ARRAY['en', 'de', 'fr'])[1 + i % 3]), test_vector(i, 16)
	FROM generate_series(1, 20000) i;
	INSERT INTO chunks
	SELECT 20000 + id, doc, body, meta, emb + array_fill(0.01, '{16}')::vector FROM chunks WHERE id <= 20;
	INSERT INTO chunks VALUES
		(0, 0, 'zero', '{"lang": "en"}', array_fill(0, '{16}')), (-1, -1, 'null', '{"lang": "en"}', NULL);
	VACUUM ANALYZE chunks});

my @vectors = map { "'$_'" } split /\n/, sql($node, 'SELECT unnest(test_queries(5, 16))');
my $first_row = sql($node, 'SELECT quote_literal(emb) FROM chunks WHERE id = 1');

# Executes a recipe once for each list of arguments.  Returns the rows, and the plans that ran.
sub run
{
	my ($settings, $recipe, $types, @arguments) = @_;
	my ($rows, $plans);

	$node->psql(
		'postgres', qq{
			SET auto_explain.log_min_duration = 0;
			SET auto_explain.log_level = notice;
			SET auto_explain.log_analyze = on;
			SET auto_explain.log_timing = off;
			SET auto_explain.log_nested_statements = on;
			$settings;
			PREPARE recipe ($types) AS $recipe} . join('', map { "EXECUTE recipe($_);" } @arguments),
		stdout => \$rows,
		stderr => \$plans,
		on_error_die => 1);
	return $rows, $plans;
}

sub rows
{
	my ($rows) = run(@_);
	return split /\n/, $rows;
}

sub each_vector_with
{
	my ($more) = @_;
	return map { "$_, $more" } @vectors;
}

my $no_index = 'SET enable_indexscan = off; SET enable_indexonlyscan = off';
my $top_k = qr/\(IvfTopK\)[^\n]*\n(?:(?![^\n]*->)[^\n]*\n)*? *Fallbacks: 0\n *->  Index Scan using chunks_emb /;
my $ball = qr/Index Scan using chunks_emb [^\n]*\n *Index Cond: \(emb <<=>> /;

foreach my $case (
	[ 'hybrid search', $top_k, $hybrid, 'vector, text', each_vector_with(q{'topic1 or word7'}) ],
	[ 'best distance', $top_k, $best_distance, 'vector', @vectors ],
	[ 'best chunk', $top_k, $best_chunk, 'vector', @vectors ],
	[ 'OFFSET page', $top_k, $by_offset, 'vector, int', each_vector_with(20) ],
	[ 'keyset page', $top_k, $by_keyset, 'vector, float8, bigint', each_vector_with('0.07, 0') ],
	[ 'batch', $top_k, $batch, 'vector[]', 'ARRAY[' . join(', ', @vectors) . ']::vector[]' ],
	[ 'nearest other row', $top_k, $nearest_other, 'bigint, bigint', '-1, 30' ],
	[ 'near copies', $ball, $near_copies, 'vector', $first_row ],
	[ 'distinct texts', $top_k, $distinct_texts, 'vector', @vectors, $first_row ],
	[ 'function', $top_k, $call, 'vector', @vectors ])
{
	my ($name, $plan, @recipe) = @$case;
	my $executions = @recipe - 2;
	my ($expected, $plain_plans) = run($no_index, @recipe);

	ok($expected ne '' && $plain_plans !~ /chunks_emb/, "$name: there are rows, found without the index");
	foreach my $mode (qw(custom generic))
	{
		my $planning = "SET plan_cache_mode = force_${mode}_plan";
		my ($rows, $plans) = run($planning, @recipe);

		is(scalar(() = $plans =~ /$plan/g), $executions, "$name, $mode plan: the index finds the rows")
		  or diag $plans;
		is($rows =~ tr/\n//, $expected =~ tr/\n//, "$name, $mode plan: the result is full");

		($rows, $plans) = run("$planning; SET ivf.recall_target = 1", @recipe);
		like($plans, qr/Index Scan using chunks_emb /, "$name, $mode plan: an exact search uses the index");
		is($rows, $expected, "$name, $mode plan: and gives SQL's answer");
	}
}

# What the page says of rows that a search misses.  This target makes sure of some.
my $sloppy = 'SET ivf.recall_target = 0.01';

is_deeply(
	[ rows($sloppy, $near_copies, 'vector', $first_row) ],
	[ 1, 20001 ],
	'a threshold with no LIMIT is exact at any target');

sub offset_pages
{
	my ($settings, $vector, @numbers) = @_;
	return rows($settings, $by_offset, 'vector, int', map { "$vector, " . 10 * $_ } @numbers);
}

# The true first ten rows that are not among those shown.
sub missed
{
	my ($vector, @shown) = @_;
	my %is_shown = map { $_ => 1 } @shown;

	return grep { !$is_shown{$_} } offset_pages($no_index, $vector, 0);
}

my $hard = first { missed($_, offset_pages($sloppy, $_, 0)) }
  split /\n/, sql($node, 'SELECT quote_literal(unnest(test_queries(30, 16, spread => 5)))');
defined $hard or die 'no first page misses a row';

my @pages = offset_pages($sloppy, $hard, 0 .. 29);
is(scalar uniq(@pages), 300, 'OFFSET pages repeat no row');
is(scalar missed($hard, @pages), 0, 'and later ones have the rows that the first missed');

my ($id, $distance) = split /\|/, $pages[9];
my @next = rows($sloppy, $by_keyset, 'vector, float8, bigint', "$hard, $distance, $id");
is(scalar(grep { (split /\|/)[1] > $distance } @next), 10, 'a keyset page has only rows beyond the key');

my @unlimited = ('SELECT * FROM match_documents($1, NULL);', 'vector', $vectors[0]);
is_deeply(
	[ rows("$sloppy; SET plan_cache_mode = force_generic_plan", @unlimited) ],
	[ rows($no_index, @unlimited) ],
	'a NULL k gives every match, in exact order');

done_testing();
