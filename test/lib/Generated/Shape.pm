# Draws what a query makes of a search: plain rows, groups, windows or sets.
#
# A shape has no LIMIT yet.  It is a hash of:
#
#   body, order   the query is "body ORDER BY order"
#   reference     the same rows in order, each followed by its sort keys
#   keys          how many those are
#   outer_order   the order by the names of the columns, if they show all keys
#   numbered      the window function in the last column, which counts among
#                 the chosen rows, and which the reference therefore lacks
#   chunks        for the best chunk of each doc: the reference of all chunks
#   exact         set if even a LIMIT must choose the true rows
#   unfit         set if the index is not expected to help
#   pageable      set if SQL or the index decides the order of all ties
#   suffix        what follows the LIMIT

package Generated::Shape;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use Generated::Dice;
use Generated::Search;

our @EXPORT = qw(draw_shape);

# Each key is [expression, direction].
sub order_by { return join ', ', map { "$_->[0]$_->[1]" } @_; }

# The fields of a shape that sorts these rows by these keys.
sub ordered
{
	my ($columns, $rows, @keys) = @_;
	my $order = order_by(@keys);

	return (
		body => "SELECT $columns $rows",
		order => $order,
		keys => scalar @keys,
		reference => 'SELECT ' . join(', ', $columns, map { $_->[0] } @keys) . " $rows" . ($order && " ORDER BY $order"));
}

# The search's key, or another expression with its direction.
sub by_score { return [ $_[1] // $_[0]{score}, $_[0]{direction} ]; }

sub plain
{
	my ($search) = @_;
	my $tie = part(
		'second key' => [ 6, none => undef ], [ 2, id => [ 'i.id', pick('', ' DESC') ] ],
		[ 1, 'with ties' => [ $search->{column} // 'i.grade', pick('', ' DESC', ' NULLS FIRST') ] ]);
	my @keys = (by_score($search), $tie // ());
	my @columns = ('i.id', $search->{column} // ());
	my %more = (pageable => !$search->{repeats} && (!$tie || $tie->[0] eq 'i.id'));

	push @columns, pick($search->{distance}, 'vector_norm(i.emb)', 'i.tenant') . ' AS extra' if chance(0.3);
	if (chance(0.75))
	{
		push @columns, "$search->{score} AS score", $tie ? "$tie->[0] AS tie" : ();
		$more{outer_order} = order_by(by_score($search, 'score'), $tie ? [ 'tie', $tie->[1] ] : ());
	}
	return { ordered(join(', ', @columns), $search->{rows}, @keys), %more };
}

sub locked
{
	my ($search) = @_;
	my $suffix = pick('FOR UPDATE OF i', 'FOR SHARE OF i', 'FOR UPDATE OF i SKIP LOCKED');

	return { %{ plain($search) }, exact => 1, suffix => $suffix };
}

# Some rows give two, and some none.  With or without an index, postgres_fdw can
# fail on a set-returning sort key.
sub set_returning
{
	my ($search) = @_;
	my @keys = (by_score($search), !$search->{foreign} && chance(0.5) ? [ 'unnest(i.tags)', '' ] : ());

	return { ordered("i.id, $search->{score} AS score, unnest(i.tags) AS tag", $search->{rows}, @keys), exact => 1 };
}

# An index must not take the score for the first key.
sub score_second
{
	my ($search) = @_;
	return { ordered('i.id', $search->{rows}, [ 'i.grade', '' ], by_score($search)), unfit => 1 };
}

sub distinct
{
	my ($search) = @_;
	my $columns = "i.doc, $search->{score} AS score";
	my @keys = by_score($search);

	return { ordered("DISTINCT $columns", $search->{rows}, @keys), outer_order => "score$search->{direction}" }
	  if chance(0.6);
	return { ordered("DISTINCT ON ($search->{score}, i.doc) $columns", $search->{rows}, @keys, [ 'i.doc', '' ]) };
}

sub best_of { return ($_[0]{descending} ? 'max' : 'min') . "($_[0]{score})"; }

sub best_chunk_by_group
{
	my ($search) = @_;
	my $best = best_of($search);
	my %chunks = ordered("i.doc, $search->{score}", $search->{rows}, by_score($search));

	return {
		ordered("i.doc, $best AS score", "$search->{rows} GROUP BY i.doc", by_score($search, $best)),
		outer_order => "score$search->{direction}",
		chunks => $chunks{reference}
	};
}

sub best_chunk_by_distinct_on
{
	my ($search) = @_;
	my $columns = "i.doc, $search->{score} AS score";
	my %chunks = ordered($columns, $search->{rows}, by_score($search));
	my $best = "SELECT DISTINCT ON (i.doc) $columns $search->{rows} ORDER BY i.doc, score$search->{direction}";

	return {
		ordered('doc, best.score', "FROM ($best) best", by_score($search, 'best.score')),
		outer_order => "score$search->{direction}",
		chunks => $chunks{reference}
	};
}

# These need all the chunks of a doc, not only the nearest.
sub whole_groups
{
	my ($search) = @_;
	my $best = best_of($search);
	my ($columns, $having) = @{
		pick([ ', count(*)', '' ], [ ", max($search->{distance})", '' ], [ '', ' HAVING count(*) > 1' ]) };

	return {
		ordered("i.doc, $best AS score$columns", "$search->{rows} GROUP BY i.doc$having", by_score($search, $best)),
		unfit => 1
	};
}

# The planner may turn min() into ORDER BY and a LIMIT that the query does not have.
sub aggregate
{
	my ($search) = @_;
	return { ordered(pick(best_of($search), best_of($search), 'count(*)'), $search->{rows}), exact => 1 };
}

# The second argument is a PARTITION BY clause, or empty.
sub over { return "OVER ($_[1]ORDER BY $_[0]{score}$_[0]{direction})"; }

sub ranked
{
	my ($search) = @_;
	my $function = pick('row_number', 'rank');
	my $columns = "i.id, $search->{score} AS score";

	return {
		ordered($columns, $search->{rows}, by_score($search)),
		body => "SELECT $columns, $function() " . over($search, '') . " AS place $search->{rows}",
		order => pick('place', 'place', "score$search->{direction}"),
		numbered => $function
	};
}

# The LIMIT does not cut these windows in their order, so their values are SQL's.
sub uncut_window
{
	my ($search) = @_;
	my $ranking = sub { 'FROM (SELECT i.id, rank() ' . over($search, $_[0]) . " AS place $search->{rows}) ranking" };
	my $some = $ranking->('') . ' WHERE id % 5 = 1';
	my @arguments = @{
		pick(
			[ 'id, place', $some ],
			[ 'id, place', $some, [ pick('id', 'place'), '' ] ],
			[ 'id, place', $ranking->(''), [ 'place', ' DESC' ] ],
			[ 'id, place', $ranking->('PARTITION BY i.tenant ') . ' WHERE place <= 3', [ 'place', '' ] ],
			[ 'i.id, count(*) OVER () AS total', $search->{rows}, by_score($search) ],
			[ 'i.id, cume_dist() ' . over($search, ''), $search->{rows}, by_score($search) ]) };

	return { ordered(@arguments), unfit => 1 };
}

sub set_operation
{
	my ($search) = @_;
	my $operation = pick('UNION ALL', 'UNION ALL', 'UNION', 'INTERSECT', 'EXCEPT', 'EXCEPT ALL');
	my $arm = "SELECT i.id, $search->{score} AS score $search->{rows}";
	my $body = "$arm $operation $arm " . (@{ $search->{where} } ? 'AND ' : 'WHERE ') . draw_filter();
	my $order = "score$search->{direction}";

	return {
		ordered('id, sets.score', "FROM ($body) sets", by_score($search, 'sets.score')),
		body => $body,
		order => $order,
		outer_order => $order,
		unfit => $operation ne 'UNION ALL'
	};
}

sub draw_shape
{
	my ($search) = @_;

	return part(
		shape => [ 20, plain => \&plain ],
		[ $search->{lockable} ? 2 : 0, locked => \&locked ],
		[ 2, 'set-returning' => \&set_returning ],
		[ 1, 'score second' => \&score_second ],
		[ 3, DISTINCT => \&distinct ],
		[ 2, 'best chunk by GROUP BY' => \&best_chunk_by_group ],
		[ 2, 'best chunk by DISTINCT ON' => \&best_chunk_by_distinct_on ],
		[ 2, 'whole groups' => \&whole_groups ],
		[ 1, aggregate => \&aggregate ],
		[ 4, ranked => \&ranked ],
		[ 3, 'uncut window' => \&uncut_window ],
		[ 3, 'set operation' => \&set_operation ])->($search);
}

1;
