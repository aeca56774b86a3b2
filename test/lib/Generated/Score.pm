# Draws scores, which are functions of a distance.
#
# A score has its "sql" and its "type".  "slope" is 1 if it rises with the
# distance and -1 if it falls.  "unfit" is set if no index can give its order.

package Generated::Score;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use Generated::Dice;

our @EXPORT = qw(draw_metric draw_score);

# In each form, # stands for the argument.  The spellings come with their slopes.
my %l2 = (
	operator => '<->',
	functions => [ [ 'l2_distance', 1 ], [ 'vector_l2_squared_distance', 1 ] ],
	first_steps => [ [ 'sqrt(#)', 1 ], [ 'ln(1 + #)', 1 ], [ '1 / (1 + #)', -1 ], [ '(# * 20)::int::float8', 1 ] ]);
my %cosine = (
	operator => '<=>',
	functions => [ [ 'cosine_distance', 1 ] ],
	first_steps => [ [ '1 - #', -1 ], [ '1 / (1 + #)', -1 ], [ 'exp(-#)', -1 ] ]);
my %ip = (
	operator => '<#>',
	functions => [ [ 'vector_negative_inner_product', 1 ], [ 'inner_product', -1 ] ],
	first_steps => [ [ '# * -1', -1 ] ]);

# Unlike first_steps, these are defined for any argument, so they can be nested.
my @steps = (
	[ '1 + #', 1 ], [ '# - 0.25', 1 ], [ '3 * #', 1 ], [ '# / 7', 1 ],
	[ '1 - #', -1 ], [ '-#', -1 ], [ '# * -1', -1 ], [ '(2 - #) / 2', -1 ], [ '# / -4', -1 ]);

# Each makes ties of distances that differ.
my @last_steps = (
	[ '#::real', 'real' ], [ '#::numeric', 'numeric' ], [ 'round(#::numeric, 2)', 'numeric' ],
	[ 'round(# * 50)', 'float8' ], [ 'floor(# * 10)', 'float8' ]);

# These look monotone, but are not: for some distances, or for NULL.
my @decoys = ('abs(# - 0.8)', '# * 0', 'coalesce(#, 0)', 'least(#, 0.7)', '# + i.id % 3', '1 / (0.777 - #)');

sub draw_metric { return part(metric => [ 1, l2 => \%l2 ], [ 1, cosine => \%cosine ], [ 1, ip => \%ip ]); }

sub apply
{
	my ($score, $form, $slope) = @_;

	$score->{sql} = $form =~ s/#/($score->{sql})/r;
	$score->{slope} *= $slope;
	return;
}

# A score of the column i.emb.  The query vector is left as {vector}.
sub draw_score
{
	my ($metric, $kind) = @_;
	my @sides = chance(0.85) ? ('i.emb', '{vector}') : ('{vector}', 'i.emb');
	my $score = { sql => join(" $metric->{operator} ", @sides), slope => 1, type => 'float8' };

	if (chance(0.2))
	{
		(my $function, $score->{slope}) = @{ pick(@{ $metric->{functions} }) };
		$score->{sql} = "$function($sides[0], $sides[1])";
	}

	my $monotone = sub {
		apply($score, @{ pick(@{ $metric->{first_steps} }) }) if chance(0.4);
		apply($score, @{ pick(@steps) }) foreach 1 .. pick(0, 1, 1, 2);
	};
	my $rounded = sub {
		$monotone->();
		(my $form, $score->{type}) = @{ pick(@last_steps) };
		apply($score, $form, 1);
	};
	my $decoy = sub {
		apply($score, pick(@decoys), 1);
		$score->{unfit} = 1;
	};

	part($kind => [ 9, distance => sub { } ], [ 6, monotone => $monotone ],
		[ 3, rounded => $rounded ], [ 1, decoy => $decoy ])->();
	return $score;
}

1;
