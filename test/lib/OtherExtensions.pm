# Checks for tests of extensions that have a hand in planning.
#
# A "session" is a function that runs SQL in a new connection and returns the
# output.  A "query" is as in helpers.sql, on vectors of 16 dimensions.  It
# selects an id, and then the value by which it orders.

package OtherExtensions;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw(need_extension plan_in check_index_plan check_top_k check_exact);

my $queries = 'test_queries(20, 16)';

# This asks no server, as one that preloads a missing library does not start.
sub need_extension
{
	my ($name) = @_;
	my ($sharedir) = run_command([ 'pg_config', '--sharedir' ]);

	-d $sharedir or die 'could not run pg_config';
	plan skip_all => "$name is not installed" unless -e "$sharedir/extension/$name.control";
	return;
}

sub plan_in
{
	my ($session, $query) = @_;
	return $session->("SELECT plan_of(\$q\$$query\$q\$, test_vector(-1, 16))");
}

# The plan orders through so many ivf indexes, and the top-k node is above them.
sub check_index_plan
{
	my ($session, $query, $indexes, $name) = @_;
	my $plan = plan_in($session, $query);
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	my $ordered = () = $plan =~ /Index Scan using .*\n(?:\s*Index Cond: .*\n)?\s*Order By: /g;
	is($ordered, $indexes, "$name: ordered index scans") or diag $plan;
	like($plan, qr/\ALimit\n(?:(?!Index Scan).)*Custom Scan \(IvfTopK\).*Index Scan using/s,
		"$name: beneath IvfTopK");
	return;
}

# How many lists all the searches open.  ivf_last_scan() would tell only of the
# last chunk, in which a filter may leave nothing to open.
sub lists_opened
{
	my ($session, $text, $settings) = @_;

	return $session->(qq{
		$settings;
		SELECT sum(jsonb_path_query_first(plan_of($text, q, 'ANALYZE, FORMAT JSON')::jsonb, '\$.**."Lists Probed"')::int)
		FROM unnest($queries) q});
}

# The results of a query with LIMIT 10.  If an index is named, the searches
# must use it, and must stop early for their recall to count.
sub check_top_k
{
	my ($session, $query, $index, $name) = @_;
	my $text = "\$q\$$query\$q\$";
	my $sign = $query =~ / DESC LIMIT/ ? -1 : 1;
	my $rows = $index ? "index_rows('$index', $text, q)" : "rows_of($text, q)";
	my $recall =
	  $index
	  ? "SELECT recall_of('$index', $text, $queries)"
	  : "SELECT avg((hit = ANY (exact))::int)
		FROM unnest($queries) q, exact_rows($text, q) exact, unnest($rows) hit";
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	is( $session->(qq{
			SELECT bool_and(keys = sorted(keys)), min(cardinality(keys)), max(cardinality(keys))
			FROM (SELECT ARRAY(SELECT $sign * split_part(rtrim(item, ')'), ',', 2)::float8
							   FROM unnest($rows) item) AS keys
				  FROM unnest($queries) q OFFSET 0) results}),
		't|10|10', "$name: sorted and full");
	cmp_ok($session->($recall), '>=', 0.9, "$name: recall");
	cmp_ok(lists_opened($session, $text, 'RESET ivf.nprobe'),
		'<', lists_opened($session, $text, 'SET ivf.nprobe = 2147483647'), "$name: stops early")
	  if $index;
	is( $session->(qq{
			SET ivf.recall_target = 1;
			SELECT bool_and($rows = exact_rows($text, q)) FROM unnest(test_queries(3, 16)) q}),
		't', "$name: exact at recall_target = 1");
	return;
}

# The query gives SQL's own answer, at a target that an approximate search would show.
sub check_exact
{
	my ($session, $query, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	is( $session->(qq{
			SET ivf.recall_target = 0.1;
			SELECT bool_and(found = exact_rows(\$q\$$query\$q\$, q) AND found <> '{}')
			FROM unnest(test_queries(2, 16)) q, rows_of(\$q\$$query\$q\$, q) found}),
		't', "$name: exact");
	return;
}

1;
