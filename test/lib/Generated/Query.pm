# Draws whole queries: a shape, where it is cut, and what reads its rows.
#
# A query has the fields of its shape (see Shape.pm), and:
#
#   sql             the text, with {probe}, {limit}, {offset} and {bound} in
#                   place of constants or parameters
#   probe           the row of "probes" that has the query vector
#   limit, offset   the cut; the limit is undefined if there is none or it is NULL
#   ties            set if rows that tie with the last one come too
#   may_be_short    set if an approximate search may miss rows within a radius,
#                   and then has no others to give in their place
#   limits          for a batch of searches: the limit for each probe, whose
#                   number is then the first column
#   pages           how many pages of "limit" rows to read, if it is paged
#   bound_query     finds the value of {bound}, which has the type bound_type
#   role, settings  who runs it, and how it is planned
#   delivery        how it is run; see Delivery.pm
#   parts           the names of all that was drawn

package Generated::Query;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use Generated::Delivery;
use Generated::Dice;
use Generated::Search;
use Generated::Shape;

our @EXPORT = qw(draw_query);

sub draw_limit { return chance(0.05) ? pick(0, 5000) : pick(1, 3, 10, 10, 10, 25, 60, 200); }

# Sets the query's sql, limit, offset and ties.
sub draw_cut
{
	my ($query) = @_;
	my $order = $query->{order} && " ORDER BY $query->{order}";
	my $all = "$query->{body}$order";
	my $numbered = $query->{numbered} // '';
	my $outer = $query->{outer_order} ? pick('', " ORDER BY $query->{outer_order}") : '';

	# A rank counts the rows that an OFFSET skips, and the judge does not see those.
	my $skips = $numbered ? 0 : 1;
	my %skip = (offset => pick(1, 5, 30, 300));
	my %tied = (ties => 1);
	my %none = (limit => undef);
	my $cut = part(
		cut => [ 14, LIMIT => { sql => "$all LIMIT {limit}" } ],
		[ 1, 'LIMIT from a subquery' => { sql => "$all LIMIT (SELECT {limit})" } ],
		[ $query->{suffix} ? 0 : 1, 'LIMIT outside' => { sql => "SELECT * FROM ($all) inside$outer LIMIT {limit}" } ],
		[ 4 * $skips, OFFSET => { sql => "$all LIMIT {limit} OFFSET {offset}", %skip } ],
		[   $order && ($query->{suffix} // '') !~ /SKIP/ && $numbered ne 'row_number' ? 3 : 0,
			'WITH TIES' => { sql => "$all FETCH FIRST ({limit}) ROWS WITH TIES", %tied }
		],
		[   $numbered ? 10 : 0,
			'by rank' => {
				sql => "SELECT * FROM ($query->{body}) ranking WHERE place <= {limit} ORDER BY place",
				$numbered eq 'rank' ? %tied : ()
			}
		],
		[ 3, 'NULL limit' => { sql => "$all LIMIT {limit}", %none } ],
		[ 3, none => { sql => $all . pick('', ' LIMIT ALL'), %none } ],
		[ $skips, 'OFFSET alone' => { sql => "$all OFFSET {offset}", %none, %skip } ]);

	%$query = (%$query, limit => draw_limit(), %$cut);
	return;
}

# Each reader keeps the rows as they are.  The planner believes that they come
# sorted, and so leaves out the sort that the reader would need.
sub draw_reader
{
	my ($query) = @_;
	my ($top, $order) = ("($query->{sql})", $query->{outer_order});
	my $all = "($query->{body})";
	my $window = pick('rank', 'dense_rank', 'row_number');

	# A doc's best chunk is the index's choice, so its score may not be the exact one.
	my $joins = $query->{chunks} ? 0 : 2;
	my $reader = part(
		reader => [ 10, none => { sql => $query->{sql} } ],
		[ 2, 'ORDER BY' => { sql => "SELECT * FROM $top top ORDER BY $order" } ],
		[ 2, CTE => { sql => "SELECT * FROM (WITH top AS MATERIALIZED $top SELECT * FROM top ORDER BY $order) s" } ],
		[ 2, window => { sql => "SELECT *, $window() OVER (ORDER BY $order) FROM $top top ORDER BY $order", numbered => $window } ],
		[ 1, 'set operation' => { sql => "$top EXCEPT ALL (SELECT * FROM $all a WHERE random() < 0) ORDER BY $order" } ],
		[   $joins,
			'merge join' => {
				sql => "SELECT top.* FROM $top top LEFT JOIN (SELECT DISTINCT score AS known FROM $all a) scores"
				  . " ON known = score WHERE (known IS NULL) = (score IS NULL) ORDER BY $order",
				settings => [ 'enable_hashjoin = off', 'enable_nestloop = off' ]
			}
		]);

	%$query = (%$query, %$reader);
	return;
}

sub single
{
	my ($query) = @_;

	draw_cut($query);
	$query->{sql} .= " $query->{suffix}" if $query->{suffix};
	draw_reader($query) if $query->{outer_order} && !$query->{suffix};
	return;
}

# Each search after the first is a rescan, with another vector and maybe another
# limit.  The outer query has no ORDER BY, which would hide rows out of order.
sub batch
{
	my ($query) = @_;
	my @probes = map { ($query->{probe} + 13 * $_) % 40 } 0 .. 2;
	my $each = 'SELECT p.n, s.* FROM probes p CROSS JOIN LATERAL (%s) s WHERE p.n IN (' . join(', ', @probes) . ')';

	single($query);
	$query->{limits} = { map { $_ => $query->{limit} } @probes };
	if (defined $query->{limit} && $query->{sql} =~ /LIMIT \{limit\}/ && chance(0.4))
	{
		$query->{sql} =~ s/\{limit\}/nullif(p.n % 4, 0) * 4/;
		$query->{limits} = { map { $_ => $_ % 4 * 4 || undef } @probes };
	}
	$query->{$_} &&= sprintf $each, $query->{$_} foreach qw(sql reference chunks);
	return;
}

# Where sequential scans are allowed, the node may give up on the index at any row.
sub paged
{
	my ($query) = @_;

	$query->{sql} = "$query->{body} ORDER BY $query->{order} LIMIT {limit} OFFSET {offset}";
	$query->{limit} = pick(3, 10, 40);
	$query->{pages} = pick(3, 4);
	return;
}

sub draw_settings
{
	my @rare = (
		'enable_sort = off', 'enable_incremental_sort = off', 'enable_hashjoin = off',
		'enable_hashagg = off', 'enable_material = off', "work_mem = '64kB'");
	my @parallel = map { "$_ = 0" } qw(parallel_setup_cost parallel_tuple_cost min_parallel_table_scan_size);

	return part(seqscan => [ 1, on => 'enable_seqscan = on' ], [ 1, off => 'enable_seqscan = off' ]),
	  (grep { chance(0.1) } @rare), chance(0.03) ? @parallel : ();
}

sub draw_query
{
	my ($seed, $number) = @_;

	start_drawing($seed, $number);
	my $batched = chance(0.1);
	my $search = draw_search($batched ? 'p.q' : undef);
	my $query = { %{ draw_shape($search) }, %$search{qw(probe bound_query bound_type)}, offset => 0 };
	my $pageable = $query->{pageable} && !$query->{exact};

	$query->{may_be_short} = $search->{radius} && !$query->{unfit};

	my @uses = $batched ? [ 1, batch => \&batch ] : ([ 3, single => \&single ], [ $pageable ? 1 : 0, paged => \&paged ]);
	part(use => @uses)->($query);

	if (my $with = join ', ', @{ $search->{with} })
	{
		$query->{$_} &&= "WITH $with $query->{$_}" foreach qw(sql reference chunks);
	}

	# The plans of a foreign server do not show in EXPLAIN.
	$query->{unfit} ||= $search->{unfit} || $search->{foreign};
	$query->{settings} = [ draw_settings(), @{ $query->{settings} // [] } ];
	$query->{role} = part(policy => [ 8, none => 'NONE' ], [ 1, column => 'by_tenant' ], [ 1, subquery => 'by_doc' ]);
	$query->{delivery} = draw_delivery($query);
	$query->{parts} = [ parts_drawn() ];
	return $query;
}

1;
