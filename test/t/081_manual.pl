# The SQL of the README and of docs/queries.md runs, and does what its comments say.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Cluster;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('main');
$node->init;
$node->start;

my $has_pgvector = sql($node, "SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'");
my ($first_steps, $beside_pgvector, @others) = sql_blocks('README.md');
my ($promised) = $first_steps =~ /-- ids ([\d, ]+)$/m;

is(scalar @others, 0, 'every block is known here');
is(join(', ', split /\n/, sql($node, $first_steps)), $promised, 'the first steps');
like(sql($node, "SET enable_sort = off; EXPLAIN " . ($first_steps =~ s/.*^SELECT/SELECT/msr)),
	qr/IvfTopK.*Index Scan using docs_emb/s, 'the index serves their query');

sql($node, q{
	INSERT INTO docs SELECT i, 9, 2000, ARRAY[sin(i), cos(3 * i), sin(7 * i)] FROM generate_series(4, 5000) i;
	ANALYZE docs});
my @thresholds = map { split /\n/ } sql_blocks('docs/queries.md');
is(scalar @thresholds, 2, 'every threshold is known here');
foreach my $line (@thresholds)
{
	my ($query, $kind) = $line =~ /(.*;) +-- (\w+)/;
	my $plan = sql($node, "PREPARE q (vector, float8) AS $query EXPLAIN EXECUTE q('[1,2,2]', 0.9)");

	like($plan, qr/Index Cond: \(emb ~?<<=>> /, "the index tests the $kind threshold");
	is($plan =~ /IvfTopK/ ? 'approximate' : 'exact', $kind, "and its plan is $kind");
}

SKIP:
{
	skip 'pgvector is not installed', 2 unless $has_pgvector;

	my $search = "SELECT id FROM items ORDER BY embedding <=> '[1,2,2]' LIMIT 1";
	my @migration = sql_blocks('docs/pgvector.md');

	# Indexing pgvector's column, and the manual's way of leaving pgvector after that.
	sql($node, 'CREATE DATABASE app');
	$node->safe_psql('app', q{
		CREATE EXTENSION vector;
		CREATE TABLE items (id int, embedding vector(3));
		INSERT INTO items VALUES (1, '[1,2,3]'), (2, '[0,1,0]')});
	foreach my $step ($beside_pgvector, $migration[-1])
	{
		like($node->safe_psql('app', "$step SET enable_sort = off; EXPLAIN $search; $search"),
			qr/Index Scan using items_embedding.*\n1\z/s, 'the same query goes through ivf');
	}
}

done_testing();
