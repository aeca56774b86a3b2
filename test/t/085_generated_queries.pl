# Random queries, judged by plans without the index.
#
# At recall_target = 0.5 a result must be sorted, full and made of true rows, and
# only the choice of a top-k may differ from SQL's.  A top-k within a radius need
# not be full, since a row that it misses has no substitute.  At 1 nothing may differ.
#
# VECX_SEED chooses the queries, VECX_QUERIES says how many to run, and
# VECX_FIRST_QUERY where to begin.  test/lib/Generated draws and judges them.

use strict;
use warnings FATAL => 'all';

use Generated::Delivery;
use Generated::Judge;
use Generated::Query;
use Generated::Session;
use IvfTest;
use List::Util qw(any uniq);
use PostgreSQL::Test::Utils;
use Test::More;

my $first = $ENV{VECX_FIRST_QUERY} // 1;
my $count = $ENV{VECX_QUERIES} // length_of_run(400, 20_000);

# A disabled plan node costs so much that every query with one would be compiled.
# The tables are small, and with dear random pages few plans would use an index.
my $node = start_primary('fsync = off', 'jit = off', 'random_page_cost = 1.1', 'statement_timeout = 60s');
sql($node, slurp_file('test/lib/generated.sql'));

# Each session has foreign tables of its own, which lead to the same settings.
sub open_session
{
	my ($schema, @settings) = @_;

	sql($node, sprintf "CALL loop_back('%s', '%s', '%s')", $schema, $node->host, join ' ', map { "-c $_" } @settings);
	return Generated::Session->new($node, "search_path=$schema,public", @settings);
}

my $unindexed = open_session(unindexed => map { "enable_${_}scan=off" } qw(index indexonly bitmap));
my %sessions = (
	0.5 => open_session(approximate => 'ivf.recall_target=0.5'),
	1 => open_session(exact => 'ivf.recall_target=1'));
my @probes = @{ $unindexed->run("SELECT quote_nullable(q) || '::vector' FROM probes ORDER BY n") };
my (@faults, %top_k, %indexed);
my %in_radius = (wanted => 0, found => 0);
my ($approximate, $paged, $paged_across_fallback) = (0, 0, 0);

# Every ivf index here has _emb_ in its name.  A scan that never ran has no "actual".
sub uses_index
{
	my ($result) = @_;
	return "@{ $result->{plan} }" =~ /Custom Scan \(IvfTopK\).*Scan using \w+_emb_\w+ on [\w ]+\(actual/ ? 1 : 0;
}

sub has_node { return "@{ $_[0]{plan} }" =~ /Custom Scan \(IvfTopK\)/; }

sub fell_back { return "@{ $_[0]{plan} }" =~ /Fallbacks: [1-9]/; }

# The values of the placeholders, as SQL.
sub values_for
{
	my ($query) = @_;
	my %values = (
		probe => $probes[ $query->{probe} ],
		limit => $query->{limit} // 'NULL::bigint',
		offset => $query->{offset},
		bound => 'NULL');

	if ($query->{bound_query})
	{
		my $sql = fill($query->{bound_query}, \%values);
		$values{bound} = $unindexed->run("SELECT quote_nullable(($sql))")->[0] . "::$query->{bound_type}";
	}
	return \%values;
}

# What judge() compares with: the reference, and that of the chunks if there is one.
sub references_for
{
	my ($query, $values) = @_;
	my @statements = map { fill($_, $values) } grep { defined } @$query{qw(reference chunks)};

	return $unindexed->transaction($query->{role}, [], sub {
		map { read_reference($query, $unindexed->run($_)) } @statements;
	});
}

# Runs and judges a query.  Returns its rows, its plan, and the verdict.
sub check
{
	my ($query, $values, $target, @references) = @_;
	my $session = $sessions{$target};
	my %result;

	$session->transaction(@$query{qw(role settings)}, sub {
		($result{rows}, my $statement) = $query->{delivery}->($session, $query, $values);
		$result{verdict} = eval { judge($query, $result{rows}, $target == 1, @references) };
		my $fault = $@;

		# EXPLAIN runs the query again, so it is left out where nothing needs it.
		$result{plan} = $session->run("EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF, SUMMARY OFF) $statement")
		  if $fault || $target < 1 || $query->{pages};
		die $fault, map { "  $_\n" } @{ $result{plan} } if $fault;
	});
	return \%result;
}

# Checks each page, and one query for all their rows, whose result it returns.
sub check_pages
{
	my ($query, $values, @rest) = @_;
	my $size = $query->{limit};
	my @cuts = map { { limit => $size, offset => $_ * $size } } 0 .. $query->{pages} - 1;
	my ($whole, @pages) = map { check({ %$query, %$_ }, { %$values, %$_ }, @rest) }
	  { limit => $size * @cuts, offset => 0 }, @cuts;

	# The server's own sorts break ties differently for each LIMIT.
	return $whole unless any { has_node($_) } $whole, @pages;

	$paged++;
	$paged_across_fallback++ if !fell_back($pages[0]) && fell_back($pages[-1]);
	eval { judge_pages(map { $_->{rows} } $whole, @pages); 1 } or die "with $size rows a page, $@";
	return $whole;
}

sub tally
{
	my ($query, $result) = @_;

	return if !$query->{limit} || $query->{exact} || $query->{unfit};
	foreach my $part (uniq 'all', @{ $query->{parts} })
	{
		$top_k{$part}++;
		$indexed{$part} += uses_index($result);
	}
	$approximate++ if $result->{verdict}{differs};
	if ($query->{may_be_short} && uses_index($result))
	{
		$in_radius{$_} += $result->{verdict}{$_} foreach keys %in_radius;
	}
	return;
}

# Records a fault with all that it takes to repeat it, and the long vector only once.
sub report
{
	my ($number, $query, $target, $fault) = @_;
	my $session = $sessions{$target};
	my ($vector) = $probes[ $query->{probe} ] =~ /^(.*)::vector$/;
	my $text = sprintf "VECX_SEED=%s VECX_FIRST_QUERY=%d VECX_QUERIES=1, at recall_target = %s: %s%s\n%s",
	  seed(), $number, $target, $fault, join('; ', @{ $query->{parts} }), $session->history;

	$text .= "where :'probe' is $vector\n" if $vector ne 'NULL' && $text =~ s/\Q$vector\E/:'probe'/g;
	die $text if $session->lost;
	note($text);
	push @faults, { number => $number, target => $target, text => $text };
	return;
}

sub faults_at
{
	my ($target) = @_;
	return join ' ', map { $_->{number} } grep { $_->{target} == $target } @faults;
}

foreach my $number ($first .. $first + $count - 1)
{
	my $query = draw_query(seed(), $number);
	my $values = values_for($query);
	my @references = eval { references_for($query, $values) }
	  or die 'seed ' . seed() . ", query $number has no reference: $@" . $unindexed->history;

	foreach my $target (sort keys %sessions)
	{
		my $result = eval { ($query->{pages} ? \&check_pages : \&check)->($query, $values, $target, @references) };

		if (!$result) { report($number, $query, $target, $@); }
		elsif ($target < 1) { tally($query, $result); }
	}
}
$_->quit foreach $unindexed, values %sessions;

note(sprintf '%4d of %4d top-k queries use the index: %s', $indexed{$_}, $top_k{$_}, $_) foreach sort keys %top_k;
note("$approximate choose other rows than SQL does");
note("searches within a radius find $in_radius{found} of $in_radius{wanted} rows");
note("$paged sets of pages are compared, and $paged_across_fallback give up on the index after the first page");

is(faults_at(0.5), '', "at recall_target = 0.5, $count queries are sorted, full and true");
is(faults_at(1), '', "at recall_target = 1, they give SQL's own answer");

# Exact plans would pass both checks.
SKIP:
{
	skip 'too few queries to judge shares', 5 if $count < 400;

	cmp_ok($indexed{all}, '>=', 0.85 * $top_k{all}, "85% of the $top_k{all} top-k queries use the index");
	cmp_ok($approximate, '>=', 0.15 * $top_k{all}, '15% choose other rows than SQL does');
	cmp_ok($in_radius{found}, '>', 0.9 * $in_radius{wanted}, 'searches within a radius find 90% of their rows');
	cmp_ok($paged, '>=', 0.05 * $count, '5% of all queries are read in pages from a top-k node');
	cmp_ok($paged_across_fallback, '>=', 1, 'some give up on the index after their first page');
}

# A failed run shows only the end of its output.  The log has every fault.
diag($faults[0]{text}) if @faults;

done_testing();
