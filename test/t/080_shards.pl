# The recipe of docs/scaling.md: two shards behind postgres_fdw, and a replica.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my ($on_shard, @on_coordinator) = grep { !/citus|create_distributed_table/ } sql_blocks('docs/scaling.md');
my @shards = map { start_server("shard$_", 'fsync = off', 'session_preload_libraries = auto_explain') } 0, 1;
my $coordinator = start_server('coordinator', 'fsync = off');
my $on_coordinator = join '', @on_coordinator;

sql($_, $on_shard) foreach @shards;
$on_coordinator =~ s/host 'shard(\d)'/sprintf "host '%s', port '%d'", $shards[$1]->host, $shards[$1]->port/ge;
sql($coordinator, $on_coordinator . q{
	CREATE TABLE local AS SELECT i::bigint AS id, i % 20 AS tenant, 2000 + i % 23 AS year,
		test_vector(i, 16)::vector(16) AS emb FROM generate_series(1, 24000) i;
	INSERT INTO docs TABLE local});
sql($_, 'VACUUM ANALYZE; ALTER DATABASE postgres SET auto_explain.log_min_duration = 0') foreach @shards;

my $query = 'SELECT id FROM %s WHERE %s ORDER BY emb <=> $1 LIMIT 10';

sub recall
{
	my ($filter) = @_;
	return sql($coordinator, qq{
		SELECT sum((hit = ANY (exact))::int) / (20 * 10.0) FROM unnest(test_queries(20, 16)) q,
			exact_rows(format('$query', 'local', '$filter'), q) exact,
			unnest(rows_of(format('$query', 'docs', '$filter'), q)) hit});
}

foreach my $state ('not analysed', 'analysed')
{
	like(
		sql($coordinator, "SELECT plan_of(format('$query', 'docs', 'year > 2010'), test_vector(-1, 16), 'VERBOSE')"),
		qr/\ALimit[^\n]*\n(?:(?!Sort  ).)*Merge Append(?:(?:(?!Sort  ).)*Remote SQL: [^\n]*WHERE [^\n]*year[^\n]* ORDER BY [^\n]*<=>){2}/s,
		"$state: the filter and the ordering are sent, and the results merged");
	sql($coordinator, 'ANALYZE docs');
}

# The result of a function, and how often the pattern occurs in the plans that each shard ran for it.
sub with_plans
{
	my ($pattern, $run) = @_;
	my @offsets = map { -s $_->logfile } @shards;
	my $result = $run->();

	return $result, map { scalar(() = slurp_file($shards[$_]->logfile, $offsets[$_]) =~ /$pattern/g) } 0, 1;
}

# The same for ordered index scans that have this condition, and are a top-k node's first child.
sub with_scans
{
	my ($condition, $run) = @_;
	my $scan = qr/Index Scan using docs_\w+ on docs.*\n\s*Index Cond: \(\Q$condition\E.*\n\s*Order By/;

	return with_plans(qr/Custom Scan \(IvfTopK\)[^>]*>\s+$scan/, $run);
}

my ($result, @scans) = with_scans('year > 2010)', sub { recall('year > 2010') });
cmp_ok($result, '>=', 0.9, 'recall over both shards');
is("@scans", '20 20', 'each filters and orders in its index, beneath IvfTopK');

($result, @scans) = with_scans('tenant = 3)', sub { recall('tenant = 3') });
cmp_ok($result, '>=', 0.9, 'recall for a tenant');
is(join(' ', sort @scans), '0 20', 'through the index of one shard');

# So low a target makes an approximate search miss rows.
sql($_, 'ALTER DATABASE postgres SET ivf.recall_target = 0.1') foreach @shards;

# For how many query vectors a condition holds.  It compares the distances that
# were "found" in a table with the "exact" ones.  Left to itself, the coordinator
# would sort so few rows, and not ask the shards to.
sub count_where
{
	my ($condition, $table, $select) = @_;

	return sql($coordinator, qq{
		SET enable_sort = off;
		SET jit = off;
		SELECT count(*) FILTER (WHERE $condition) FROM unnest(test_queries(5, 16, 37, 3)) q,
			CAST(translate(rows_of(format('$select', '$table'), q)::text, '()', '') AS float8[]) found,
			CAST(translate(exact_rows(format('$select', 'local'), q)::text, '()', '') AS float8[]) exact});
}

my $unlimited = 'SELECT emb <=> $1 FROM %s WHERE year = 2001 ORDER BY 1';
is(count_where('found = sorted(found) AND found <@ exact', 'docs', $unlimited), 5, 'relaxed cursors give true rows in order');
cmp_ok(count_where('cardinality(found) < cardinality(exact)', 'docs', $unlimited), '>', 0, 'but skip some, with no LIMIT');

foreach my $select ($unlimited, "$unlimited LIMIT 10", 'SELECT min(emb <=> $1) FROM %s')
{
	($result, @scans) = with_plans(qr/IvfTopK/, sub { count_where('found = exact', 'exact_docs', $select) });
	is($result, 5, "servers without the option are exact: $select");
	is("@scans", '0 0', 'and run no top-k');
}

sql($coordinator, "ALTER SERVER shard$_ OPTIONS (SET options '-c ivf.relaxed_cursors=on -c ivf.recall_target=1')")
  foreach 0, 1;
my $all = q{SELECT id FROM %s WHERE year IN (2001, 2002) ORDER BY emb <=> '[1,1,1,1,1,1,1,1,0,0,0,0,0,0,0,0]'::vector LIMIT 500};
($result, @scans) = with_scans('year = ANY', sub { sql($coordinator, sprintf $all, 'docs') });
is($result, sql($coordinator, sprintf $all, 'local'), 'at recall_target = 1, relaxed cursors merge to the exact order');
is("@scans", '1 1', 'through their indexes');

my $replica = start_standby($shards[0]);
is( sql($replica, qq{
		SET ivf.recall_target = 1;
		SELECT same_as_exact('docs_emb_tenant_year_idx', format('$query', 'docs', 'year > 2010'), test_vector(-1, 16))}),
	't', 'a replica searches through the index');

done_testing();
