# Draws what a query searches: a source, joins, filters, a score and its order.
#
# The source is called i, and has the columns of the tables in generated.sql.
# A search is a hash of:
#
#   with, rows, where   its CTEs, its text from FROM on, and its conditions
#   score, distance     the first sort key, and the bare distance
#   direction           what follows that key in ORDER BY; see also "descending"
#   column              a column that its join adds, if any
#   repeats             set if an id may come twice
#   radius              set if a condition keeps only the rows within some distance
#   lockable, foreign   whether it allows FOR UPDATE, and reads a foreign table
#   unfit               set if the index is not expected to help
#
# Query.pm describes probe, bound_query and bound_type.

package Generated::Search;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use Generated::Dice;
use Generated::Score;

our @EXPORT = qw(draw_search draw_filter);

sub draw_filter
{
	my $n = int rand 7;

	return part(
		filter => [ 3, 'in the index' => pick("i.tenant = $n", "i.tenant IN ($n, 3)", "i.tenant > 1 AND i.grade < 9") ],
		[ 1, 'on NULLs' => pick('i.grade IS NULL', 'i.emb IS NOT NULL', "(i.emb IS NULL OR i.tenant = $n)") ],
		[ 3, 'outside the index' => pick('i.id % 2 = 0', "i.id % 10 = $n", "i.tags @> '{1}'", "i.doc > ${n}0") ],
		[ 3, 'few rows' => pick(qq{i.attrs @> '{"shelf": 1$n}'}, "i.attrs->>'shelf' = '2$n'", "i.id % 100 = $n", "i.doc % 150 = $n") ],
		[ 1, 'no rows' => pick('i.id % 2 = 2', 'i.tenant = 9', "i.attrs->>'shelf' = 'none'") ]);
}

sub draw_source
{
	my ($search) = @_;
	my $table = part(
		table => [ 6, plain => 'items' ], [ 3, 'store = int8' => 'compact' ], [ 3, partitioned => 'parts' ],
		[ 2, foreign => 'remote' ], [ 1, 'foreign partitions' => 'shards' ], [ 1, 'security barrier' => 'guarded' ]);
	my $other = pick('items', 'compact');

	my $subquery = sub { "(SELECT * FROM $table i WHERE " . draw_filter() . ')' };
	my $cte = sub {
		my $kind = pick('', 'NOT MATERIALIZED ', 'MATERIALIZED ');

		$search->{unfit} = $kind eq 'MATERIALIZED ';
		push @{ $search->{with} }, "source AS $kind" . $subquery->();
		return 'source';
	};
	my $arms = sub {
		$search->{repeats} = 1;
		return "(SELECT * FROM $table WHERE doc < 200 UNION ALL SELECT * FROM $other WHERE doc >= 180)";
	};
	my $source = part(
		source => [ 16, table => sub { $table } ], [ 1, subquery => $subquery ], [ 1, CTE => $cte ],
		[ 2, 'UNION ALL' => $arms ])->();

	$search->{from} = "$source i";
	$search->{lockable} = $source eq $table;
	$search->{foreign} = $table =~ /remote|shards/;
	$search->{unfit} ||= $table eq 'guarded';
	return;
}

# A "nullable" join adds rows that the source lacks.
sub draw_join
{
	my ($search) = @_;
	my $docs = 'docs d ON d.doc = i.doc';
	my $join = part(
		join => [ 22, none => {} ],
		[ 2, inner => { from => "JOIN $docs AND d.lang <> 2", column => 'd.lang' } ],
		[ 2, 'one to many' => { from => 'JOIN labels l ON l.doc = i.doc', column => 'l.label', repeats => 1 } ],
		[ 2, left => { from => "LEFT JOIN $docs", column => 'd.lang' } ],
		[ 1, right => { from => "RIGHT JOIN $docs", column => 'd.doc', repeats => 1, nullable => 1 } ],
		[ 1, full => { from => "FULL JOIN $docs", column => 'd.doc', repeats => 1, nullable => 1 } ],
		[ 1, cross => { from => 'CROSS JOIN (VALUES (1), (2)) v (n)', column => 'v.n', repeats => 1 } ],
		[ 1, lateral => { from => 'CROSS JOIN LATERAL unnest(i.tags) t (tag)', column => 't.tag', repeats => 1 } ],
		[ 1, semi => { where => 'EXISTS (SELECT FROM labels l WHERE l.doc = i.doc)' } ],
		[ 1, anti => { where => 'NOT EXISTS (SELECT FROM labels l WHERE l.doc = i.doc)' } ],
		[ 1, subplan => { where => 'i.doc NOT IN (SELECT doc FROM docs WHERE lang = 0)' } ]);

	$search->{from} .= " $join->{from}" if $join->{from};
	push @{ $search->{where} }, $join->{where} // ();
	$search->{column} = $join->{column};
	$search->{repeats} ||= $join->{repeats};
	$search->{lockable} &&= !$join->{nullable};
	$search->{unfit} ||= $join->{nullable};
	return;
}

# Returns the SQL for the query vector.  {probe} is a constant or a parameter.
sub draw_vector
{
	my ($search) = @_;
	my $row = "SELECT q FROM probes WHERE n = $search->{probe}";
	my $cte = sub {
		push @{ $search->{with} }, 'seed AS ' . pick("($row)", 'MATERIALIZED (SELECT {probe} AS q)');
		$search->{from} .= ' CROSS JOIN seed';
		return 'seed.q';
	};
	my $join = sub {
		$search->{from} .= " JOIN probes seed ON seed.n = $search->{probe}";
		return 'seed.q';
	};

	return part(
		vector => [ 12, value => sub { '{probe}' } ], [ 2, subquery => sub { "($row)" } ],
		[ 1, CTE => $cte ], [ 1, join => $join ])->();
}

# The bound is the score of one of the rows, so that < and <= differ.  The data
# is not known here, so the search gets a query that finds it.
sub draw_threshold
{
	my ($search, $metric) = @_;
	my $score = chance(0.5) ? $search->{score} : draw_score($metric, 'threshold');
	my $rises = $score->{slope} > 0;
	my $inside = chance(0.9);
	my $comparison = (($rises xor $inside) ? '>' : '<') . pick('', '=');
	my $sql = $score->{sql} =~ s/\{vector\}/{probe}/gr;

	push @{ $search->{where} }, chance(0.8)
	  ? "$score->{sql} $comparison {bound}"
	  : '{bound} ' . $comparison =~ tr/<>/></r . " $score->{sql}";
	$search->{radius} = $inside && !$score->{unfit};
	$search->{bound_type} = $score->{type};
	$search->{bound_query} = sprintf 'SELECT %s FROM items i ORDER BY 1 %s OFFSET %d LIMIT 1',
	  $sql, $rises ? 'ASC' : 'DESC', pick(0, 4, 12, 60, 400, 2000);
	return;
}

sub draw_order
{
	my ($search) = @_;
	my $score = $search->{score};
	my $nearest = part(first => [ 15, nearest => 1 ], [ 1, farthest => 0 ]);

	$search->{descending} = ($score->{slope} > 0 xor $nearest);
	$search->{direction} = ($search->{descending} ? ' DESC' : pick('', '', ' ASC'))
	  . part(nulls => [ 4, default => '' ], [ 1, first => ' NULLS FIRST' ], [ 2, last => ' NULLS LAST' ]);
	$search->{unfit} ||= $score->{unfit} || !$nearest;
	return;
}

# With $vector, the query vector is that expression, from an outer query.
sub draw_search
{
	my ($vector) = @_;
	my $search = { with => [], where => [], probe => int rand 40 };
	my $metric = draw_metric();

	draw_source($search);
	draw_join($search);
	$vector //= draw_vector($search);
	push @{ $search->{where} }, draw_filter() foreach 1 .. pick(0, 0, 0, 0, 1, 1, 1, 2);
	$search->{score} = draw_score($metric, 'score');
	draw_threshold($search, $metric) if chance(0.25);
	draw_order($search);

	$search->{rows} = "FROM $search->{from}";
	$search->{rows} .= ' WHERE ' . join ' AND ', @{ $search->{where} } if @{ $search->{where} };
	$search->{score} = $search->{score}{sql};
	$search->{distance} = "i.emb $metric->{operator} {vector}";
	s/\{vector\}/$vector/g foreach @$search{qw(rows score distance)};
	return $search;
}

1;
