# Hints of pg_hint_plan.  It throws away a hinted table's paths and makes them
# again, before or after vecx's hooks according to which was loaded first.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use OtherExtensions;
use Test::More;

need_extension('pg_hint_plan');

# The answers to compare with must not follow the hints.
my $node = start_primary('fsync = off');
sql($node, q{
	ALTER FUNCTION exact_rows SET pg_hint_plan.enable_hint = off;
	CREATE TABLE docs (id int PRIMARY KEY, author int, emb vector(16));
	INSERT INTO docs SELECT i, i % 100, test_vector(i, 16) FROM generate_series(1, 10000) i;
	CREATE INDEX docs_ivf ON docs USING ivf (emb vector_cosine_ops);
	CREATE TABLE authors (id int PRIMARY KEY, active boolean);
	INSERT INTO authors SELECT i, i % 4 <> 0 FROM generate_series(0, 99) i;
	VACUUM ANALYZE});
my $session = sub { sql($node, $_[0]) };

my %orderings = (
	distance => 'SELECT docs.id, emb <=> $1 FROM %s ORDER BY 2 LIMIT 10',
	similarity => 'SELECT docs.id, 1 - (emb <=> $1) FROM %s ORDER BY 2 DESC LIMIT 10');
my $join = 'docs JOIN authors ON authors.id = author WHERE active';

foreach my $libraries ('pg_hint_plan, vecx', 'vecx, pg_hint_plan')
{
	$node->append_conf('postgresql.conf', "shared_preload_libraries = '$libraries'");
	$node->restart;

	foreach my $ordering (sort keys %orderings)
	{
		my $hinted = sub {
			my ($hint, $from) = @_;
			my $query = sprintf $orderings{$ordering}, $from;

			return $hint ? "/*+ $hint */ $query" : $query, "$libraries; $ordering; " . ($hint || 'no hint');
		};

		foreach my $case (
			[ '', 'docs' ],
			[ 'IndexScan(docs)', 'docs' ],
			[ 'IndexScan(docs docs_ivf)', 'docs' ],
			[ 'NoSeqScan(docs)', 'docs' ],
			[ 'Leading((docs authors)) NestLoop(docs authors)', $join ],
			[ 'Leading((docs authors)) NestLoop(docs authors) IndexScan(docs docs_ivf)', $join ])
		{
			my ($query, $name) = $hinted->(@$case);
			my $uses_index = plan_in($session, $query) =~ /Index Scan using docs_ivf/;

			check_index_plan($session, $query, 1, $name);

			# Naming an index that the plan lacks would end the whole test.
			check_top_k($session, $query, $uses_index && 'docs_ivf', $name);
		}

		# Left alone, the planner takes the primary key for so few rows.
		my $few = 'docs WHERE id <= 50';
		my ($query, $name) = $hinted->('', $few);
		like(plan_in($session, $query), qr/docs_pkey/, "$name: few rows come from the B-tree");
		($query, $name) = $hinted->('IndexScan(docs docs_ivf)', $few);
		check_index_plan($session, $query, 1, "$name, few rows");
		check_top_k($session, $query, undef, "$name, few rows");

		foreach my $case (
			[ 'SeqScan(docs)', 'docs', 'Seq Scan on docs' ],
			[ 'NoIndexScan(docs)', 'docs', 'Seq Scan on docs' ],
			[ 'IndexScan(docs docs_pkey)', 'docs WHERE id > 100', 'Index Scan using docs_pkey' ])
		{
			my ($hint, $from, $scan) = @$case;
			my ($query, $name) = $hinted->($hint, $from);

			# vecx learns of this hint only if the server itself considers the index.
			if ($hint eq 'NoIndexScan(docs)' && $ordering eq 'similarity')
			{
				check_top_k($session, $query, undef, $name);
				next;
			}
			my $plan = plan_in($session, $query);

			like($plan, qr/Sort.*$scan/s, "$name: is followed");
			unlike($plan, qr/docs_ivf|IvfTopK/, "$name: no ivf index");
			check_exact($session, $query, $name);
		}

		# These joins lose the order of the index, or search it once for each author.
		foreach my $case (
			[ 'Leading((authors docs)) NestLoop(docs authors)', 'Nested Loop.* on authors.* on docs' ],
			[ 'Leading((docs authors)) HashJoin(docs authors)', 'Hash Join.* on docs.* on authors' ],
			[ 'Leading((authors docs)) HashJoin(docs authors)', 'Hash Join.* on authors.* on docs' ],
			[ 'HashJoin(docs authors) IndexScan(docs docs_ivf)', 'Hash Join' ],
			[ 'MergeJoin(docs authors)', 'Merge Join' ])
		{
			my ($query, $name) = $hinted->($case->[0], $join);

			like(plan_in($session, $query), qr/$case->[1]/s, "$name: is followed");
			check_top_k($session, $query, undef, $name);
		}
	}

	my $unlimited = '/*+ IndexScan(docs docs_ivf) */ SELECT emb <=> $1 FROM docs ORDER BY 1';
	unlike(plan_in($session, $unlimited), qr/IvfTopK/, "$libraries; no LIMIT: no top-k is planned");
	check_exact($session, $unlimited, "$libraries; no LIMIT");
}

done_testing();
