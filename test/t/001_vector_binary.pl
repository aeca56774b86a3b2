# The binary wire form of a vector, through COPY.

use strict;
use warnings FATAL => 'all';

use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('main');
$node->init;
$node->start;
$node->safe_psql('postgres',
	'CREATE EXTENSION vecx; CREATE TABLE items (free vector, sized vector(2))');

my $file = $node->basedir . '/value.copy';

# Loads one field of the given bytes.  Returns the vector as text, or the error.
sub receive
{
	my ($bytes, $column) = @_;
	$column //= 'free';

	open my $out, '>:raw', $file or die "could not open $file: $!";
	print $out "PGCOPY\n\377\r\n\0", pack('N N n N/a* n', 0, 0, 1, $bytes, 0xffff);
	close $out or die "could not write $file: $!";

	my ($status, $stdout, $stderr) = $node->psql(
		'postgres', qq{
		\\set VERBOSITY verbose
		TRUNCATE items;
		COPY items ($column) FROM '$file' (FORMAT binary);
		SELECT $column FROM items});
	return $status == 0 ? $stdout : $stderr;
}

sub bytes { return pack 'H*', $_[0] =~ s/ //gr; }

sub sent
{
	return bytes(
		$node->safe_psql('postgres',
			"SELECT encode(vector_send(free), 'hex') FROM items"));
}

my $sample = bytes('0005 0000 3f800000 c0200000 80000000 00000001 7f7fffff');
is(receive($sample), '[1,-2.5,-0,1e-45,3.4028235e+38]', 'receive');
is(sent(), $sample, 'send');

my $widest = pack 'n n f>*', 16000, 0, 1 .. 16000;
ok(receive($widest) eq '[' . join(',', 1 .. 16000) . ']', 'receive the widest');
ok(sent() eq $widest, 'send the widest');

is(receive(bytes('0002 0000 3f800000 40000000'), 'sized'),
	'[1,2]', 'matching modifier');
like(
	receive($sample, 'sized'),
	qr/22000: number of dimensions \(5\) does not match type vector\(2\)/,
	'other modifier');

foreach my $case (
	[ 'no bytes', '', qr/08P01: .*header takes 4 bytes/s ],
	[ 'short header', '0001 00', qr/08P01: .*the value has 3/s ],
	[ 'no dimensions', '0000 0000', qr/22000: .*cannot be empty/ ],
	[ 'negative dimensions', 'ffff 0000', qr/22000: .*between 1 and 16000/s ],
	[ 'too many dimensions', '3e81 0000', qr/54000: .*maximum allowed/ ],
	[ 'reserved field', '0001 0001 3f800000', qr/22000: .*reserved field is 1/s ],
	[ 'truncated', '0002 0000 3f800000 40', qr/08P01: .*takes 12 bytes/s ],
	[ 'extra byte', '0001 0000 3f800000 00', qr/22P03: .*takes 8 bytes/s ],
	[ 'NaN', '0002 0000 3f800000 7fc00000', qr/22000: .*Element 2 is NaN/s ],
	[ 'signaling NaN', '0001 0000 ff800001', qr/22000: .*Element 1 is NaN/s ],
	[ 'infinity', '0001 0000 ff800000', qr/22000: .*Element 1 is infinite/s ])
{
	my ($name, $hex, $error) = @$case;
	like(receive(bytes($hex)), $error, $name);
}

$node->stop;
done_testing();
