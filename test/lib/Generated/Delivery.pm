# The ways to run a query: as it is, through a cursor, or with parameters.
#
# A delivery takes a session in a transaction, a query, and the values for its
# placeholders.  It returns the rows, and a statement whose plan is the query's.

package Generated::Delivery;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use Generated::Dice;

our @EXPORT = qw(draw_delivery fill);

my @placeholders = qw(probe limit offset bound);
my %parameters = map { $placeholders[$_] => '$' . ($_ + 1) } keys @placeholders;

sub fill
{
	my ($sql, $values) = @_;
	return $sql =~ s/\{([a-z]+)\}/$values->{$1}/gr;
}

sub direct
{
	my ($session, $query, $values) = @_;
	my $sql = fill($query->{sql}, $values);

	return $session->run($sql), $sql;
}

# Returns the first rows of a new cursor, and its declaration.
sub open_cursor
{
	my ($session, $query, $values, $kind) = @_;
	my $declare = "DECLARE c $kind FOR " . fill($query->{sql}, $values);

	$session->run($declare);
	return $session->run('FETCH 2 FROM c'), $declare;
}

sub cursor
{
	my ($session) = @_;
	my ($rows, $declare) = open_cursor(@_, 'CURSOR');

	return [ @$rows, map { @{ $session->run("FETCH $_ FROM c") } } 7, 'ALL' ], $declare;
}

sub scrolled
{
	my ($session) = @_;
	my ($rows, $declare) = open_cursor(@_, 'SCROLL CURSOR');

	push @$rows, @{ $session->run('FETCH ALL FROM c') };
	my @backward = reverse @{ $session->run('FETCH BACKWARD ALL FROM c') };
	die "the cursor gives other rows backward\n" if "@backward" ne "@$rows";

	$session->run('MOVE 1 IN c; MOVE ABSOLUTE 0 IN c');
	die "the cursor gives other rows once rewound\n" if "@{ $session->run('FETCH ALL FROM c') }" ne "@$rows";
	return $rows, $declare;
}

# The commit stores the rest of the rows, and for SCROLL runs the plan again.
sub held
{
	my ($scroll) = @_;

	return sub {
		my ($session) = @_;
		my ($rows, $declare) = open_cursor(@_, "$scroll CURSOR WITH HOLD");

		$session->run('COMMIT; BEGIN');
		return [ @$rows, @{ $session->run('FETCH ALL FROM c') } ], $declare;
	};
}

sub signature { return '(vector, bigint, bigint, ' . ($_[0]{bound_type} // 'float8') . ')'; }

sub arguments { return '(' . join(', ', @{ $_[0] }{@placeholders}) . ')'; }

# A first run with other values must leave nothing behind in the plan.
sub generic
{
	my ($session, $query, $values) = @_;
	my $execute = 'EXECUTE q ' . arguments($values);

	$session->run('SET plan_cache_mode = force_generic_plan');
	$session->run('PREPARE q ' . signature($query) . ' AS ' . fill($query->{sql}, \%parameters));
	$session->run('EXECUTE q ' . arguments({ %$values, probe => 'item_vector(-99)', limit => 2 }));
	return $session->run($execute), $execute;
}

# The loop reads through a cursor of its own.  EXPLAIN cannot look into a
# function, so the plan is that of the same statement when it is prepared.
sub in_function
{
	my ($session, $query, $values) = @_;
	my (undef, $execute) = generic(@_);

	$session->run('CREATE FUNCTION pg_temp.search ' . signature($query)
		  . ' RETURNS SETOF text LANGUAGE plpgsql AS $$ DECLARE found_row record; BEGIN FOR found_row IN '
		  . fill($query->{sql}, \%parameters)
		  . q{ LOOP RETURN NEXT btrim(found_row::text, '()'); END LOOP; END $$});
	return $session->run('SELECT * FROM pg_temp.search ' . arguments($values)), $execute;
}

sub draw_delivery
{
	my ($query) = @_;

	# A cursor that locks rows can neither scroll nor outlive its transaction.
	my $unlocked = $query->{suffix} ? 0 : 1;

	# Run directly, a query with no limit is too plainly exact to be of much interest.
	my $direct = defined $query->{limit} ? 10 : 2;

	return part(
		delivery => [ $direct, direct => \&direct ], [ 2, cursor => \&cursor ],
		[ 2 * $unlocked, SCROLL => \&scrolled ], [ 2 * $unlocked, 'WITH HOLD' => held(pick('SCROLL', 'NO SCROLL')) ],
		[ 5, 'generic plan' => \&generic ], [ 1, 'PL/pgSQL' => \&in_function ]);
}

1;
