# Random choices that depend only on a seed and on the number of the query.

package Generated::Dice;

use strict;
use warnings FATAL => 'all';

use Digest::MD5 'md5';
use Exporter 'import';

our @EXPORT = qw(start_drawing pick chance part parts_drawn);

my @drawn;

# Neighbouring seeds start rand() with similar numbers, hence the hash.
sub start_drawing
{
	my ($seed, $number) = @_;
	srand(unpack 'N', md5("$seed $number"));
	@drawn = ();
	return;
}

sub pick { return $_[ rand @_ ]; }

sub chance { return rand() < $_[0]; }

# Draws one of some [weight, name, value], notes its name, and returns its value.
sub part
{
	my ($kind, @choices) = @_;
	my (undef, $name, $value) = @{ pick(map { ($_) x $_->[0] } @choices) };

	push @drawn, "$kind: $name";
	return $value;
}

sub parts_drawn { return @drawn; }

1;
