# The current library works with the SQL objects of each earlier version, as it
# must between the installation of its files and ALTER EXTENSION UPDATE.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use Test::More;

my $node = start_primary('fsync = off', 'max_parallel_maintenance_workers = 0',
	'enable_sort = off', 'jit = off', "search_path = 'public, vecx'");
my $has_pgvector = sql($node, "SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'");
my $current = sql($node, "SELECT extversion FROM pg_extension WHERE extname = 'vecx'");
my @earlier = split /\n/, sql($node,
	"SELECT version FROM pg_available_extension_versions WHERE name = 'vecx' AND NOT installed");
my $databases = 0;

# Makes a database with an index of each class, on the types of vecx or of pgvector.
sub install
{
	my ($types, $version) = @_;
	my $database = 'db' . ++$databases;
	my $extensions = "CREATE EXTENSION vecx VERSION '$version'";

	$extensions = "CREATE EXTENSION vector; CREATE SCHEMA vecx; $extensions SCHEMA vecx;
		CREATE EXTENSION vecx_pgvector VERSION '$version'"
	  if $types eq 'pgvector';
	sql($node, "CREATE DATABASE $database");
	$node->safe_psql($database, "$extensions;" . q{
		\i test/lib/helpers.sql
		CREATE TABLE items (id int, tenant int GENERATED ALWAYS AS (id % 3) STORED, emb vector(16));
	} . add_rows('items', 1, 1500) . q{
		SELECT format('CREATE INDEX %1$s_%2$s ON items
					   USING ivf ((emb::%1$s(16)) %1$s_%2$s_ops, tenant ivf_partition_ops, id)', type, metric)
		FROM unnest('{vector,halfvec}'::text[]) type, unnest('{l2,cosine,ip}'::text[]) metric
		\gexec
	});
	return $database;
}

my $members = q{
	SELECT pg_proc.* FROM pg_proc, pg_depend, pg_extension e
	WHERE (classid, objid, refobjid, deptype) = (pg_proc.tableoid, pg_proc.oid, e.oid, 'e')
		AND extname ~ '^vecx'};

# Calls every function that SQL can call, and returns a line for each result, or
# for each column of one.  An argument of a type that is not named here is 3.
sub results_of_functions
{
	my ($database) = @_;

	return split /\n/, $node->safe_psql($database, "CREATE VIEW members AS $members;" . q{
		CREATE FUNCTION sample(signature text, type regtype, place bigint) RETURNS text RETURN (
			SELECT CASE
				WHEN typname IN ('vector', 'halfvec') THEN format($$'[1,2,%s]'::%s$$, place, type)
				WHEN typname ~ '_ball$' THEN $$ROW('[1,2,4]', 5)::$$ || type
				WHEN typname = '_vector' THEN 'test_queries(5, 16)'
				WHEN typname = '_cstring' THEN $$'{3}'::cstring[]$$
				WHEN signature ~ '_accum\(' THEN $$'{1,3,2,1}'::float8[]$$
				WHEN signature ~ 'ivf_radius' AND typcategory = 'A' THEN $$'{0,Infinity,2,-1,1e-12}'::float8[]$$
				WHEN typcategory = 'A' THEN $$'{1,2,3}'::$$ || type
				WHEN typname IN ('json', 'jsonb', 'cstring') THEN $$'[1,2,3]'::$$ || type
				WHEN typname = 'bit' THEN place || '::bit(4)'
				-- Kept queries would show in what the other functions report.
				WHEN typname = 'regclass' AND signature ~ 'ivf_calibrate' THEN $$'vector_ip'::regclass$$
				WHEN typname = 'regclass' THEN $$'vector_l2'::regclass$$
				WHEN typname = 'anyelement' AND signature ~ ',text' THEN $$'2'::bpchar$$
				WHEN typname = 'anyelement' THEN '2'
				ELSE '3::' || type END
			FROM pg_type WHERE oid = type);

		SELECT format(
			CASE WHEN typtype = 'c'
				THEN 'SELECT %L, key, value FROM %s AS result, jsonb_each(to_jsonb(result))'
				ELSE 'SELECT %L, %s::text' END,
			m.oid::regprocedure,
			format('%s.%I(%s)', pronamespace::regnamespace, proname,
				(SELECT string_agg(sample(m.oid::regprocedure::text, type, place), ', ' ORDER BY place)
				 FROM unnest(proargtypes) WITH ORDINALITY AS arguments (type, place))))
		FROM members m JOIN pg_type t ON t.oid = prorettype
		WHERE NOT 'internal'::regtype = ANY (proargtypes)
		ORDER BY m.oid::regprocedure::text
		\gexec
	});
}

# Clauses with the index that must serve them, and what its plan must show.  The
# planner puts operators of the extension in place of most.
sub searches
{
	my ($type) = @_;
	my ($column, $q) = ("emb::$type(16)", "\$1::$type");

	return map { [ "${type}_$_->[0]", @$_[ 1, 2 ] ] } (
		[ l2 => "WHERE tenant = 1 AND id > 100 ORDER BY $column <-> $q", 'Index Cond: .*tenant = 1' ],
		[ l2 => "WHERE id < 900.5 ORDER BY $column <-> $q", 'Index Cond: .*\^<' ],
		[ l2 => "ORDER BY $column <-> \$1::real[]", 'Order By: .*<->' ],
		[ l2 => "WHERE $column <-> $q < 3 ORDER BY $column <-> $q", 'Index Cond: .*<<->>' ],
		[ ip => "WHERE $column <#> $q < -2 ORDER BY $column <#> $q", 'Index Cond: .*<<#>>' ],
		[ cosine => "WHERE $column <=> $q < 0.5 ORDER BY $column <=> $q", 'Index Cond: .*<<=>>' ],
		[ cosine => "WHERE 1 - ($column <=> $q) > 0.5 ORDER BY $column <=> $q", 'Index Cond: .*~<<=>>' ],
		[ cosine => "ORDER BY 1 - ($column <=> $q) DESC", 'IvfTopK.*Order By: .* <=>' ],
		[ cosine => "ORDER BY 1 - ($column <=> $q) DESC NULLS LAST", 'IvfTopK.*Order By: .* <=>' ],

		# Such a bound needs ivf_radius(), which an earlier version may lack.
		[ cosine => "WHERE 1 - ($column <=> $q) > (SELECT 0.5::float8) ORDER BY $column <=> $q", 'IvfTopK' ]);
}

# The output names each search that fails, and then counts the checked indexes.
sub check_searches
{
	my ($database, $case) = @_;
	my $cases = join ',',
	  map { "('$_->[0]'::regclass, 'SELECT id FROM items $_->[1] LIMIT 10', '$_->[2]')" }
	  map { searches($_) } 'vector', 'halfvec';

	is( $node->safe_psql($database, qq{
			CREATE TEMP TABLE searches (index, query, pattern) AS VALUES $cases;
			SELECT 'plan', plan FROM searches, plan_of(query, test_vector(-1, 16)) plan WHERE plan !~ pattern;
			SELECT 'recall', query FROM searches
			WHERE (recall_of(index, query, test_queries(10, 16)) >= 0.85) IS NOT TRUE;
			SET ivf.recall_target = 1;
			SELECT 'order', query FROM searches WHERE NOT same_as_exact(index, query, test_vector(-1, 16));
			SELECT count(ivf_check(index)) FROM (SELECT DISTINCT index FROM searches) AS indexes}),
		6, "$case: searches use sound indexes, and agree with sequential scans");
	return;
}

ok(@earlier > 0, 'there is an earlier version');

foreach my $types ('vecx', 'pgvector')
{
  SKIP:
	{
		skip 'pgvector is not installed', 6 * @earlier if $types eq 'pgvector' && !$has_pgvector;

		my %current_results = map { $_ => 1 } results_of_functions(install($types, $current));

		foreach my $version (@earlier)
		{
			my $database = install($types, $version);
			my $case = "$version, on ${types}'s types";

			# This looks up the symbol, also of functions that SQL cannot call.
			cmp_ok(
				$node->safe_psql($database,
					"SELECT count(fmgr_c_validator(oid)) FROM ($members) m WHERE probin IS NOT NULL"),
				'>', 100, "$case: the library has every C function");

			check_searches($database, $case);
			$node->safe_psql($database,
				add_rows('items', 1501, 3000) . 'DELETE FROM items WHERE id % 4 = 0; VACUUM items');
			check_searches($database, "$case, after inserts and VACUUM");

			my $file = $node->basedir . "/$database.copy";
			is( $node->safe_psql($database, qq{
					CREATE TABLE sent AS SELECT emb, emb::halfvec AS half FROM items;
					CREATE TABLE received (LIKE sent);
					COPY sent TO '$file' (FORMAT binary);
					COPY received FROM '$file' (FORMAT binary);
					SELECT count(*) FROM (TABLE sent INTERSECT TABLE received) AS both_tables}),
				2250, "$case: binary input and output");

			# A later version may add functions, and columns to a result.
			my @results = results_of_functions(install($types, $version));
			cmp_ok(scalar @results, '>', 150, "$case: every function can be called");
			is(join("\n", grep { !$current_results{$_} } @results),
				'', "$case: each gives what it gives in $current");
		}
	}
}

done_testing();
