# Several origins change under a search, and are damaged.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PausedSearch;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('enable_seqscan = off', 'jit = off');
PausedSearch::create_turnstile($node);
sql($node, q{
	CREATE FUNCTION placed(id int) RETURNS vector
		RETURN test_vector(id, 16) + array_fill(1000 * (abs(id) % 3), '{16}')::vector;
	CREATE TABLE items AS SELECT i AS id, placed(i) AS emb FROM generate_series(1, 9000) i;
	CREATE INDEX items_ivf ON items USING ivf (emb)});
is(sql($node, "SELECT format_version FROM ivf_info('items_ivf')"), 2, 'there are several origins');

my $order = "ORDER BY emb <-> '" . sql($node, 'SELECT placed(-1)') . "'";

# See IvfMeta in src/store/meta.h, IvfSlot in directory.h, and a stream's first page in stream.h.
my $size = sql($node, 'SHOW block_size');
my $path = sql($node, "SELECT pg_relation_filepath('items_ivf')");
my ($contents, $origin_head, $features, $length, $slot_size, $slot_origin) = (24, 24 + 64, 24 + 352, 64, 64, 39);

# Each edit is its own inverse.
sub flip_length
{
	my ($bits) = @_;
	return sub { substr($_[ unpack("x$origin_head L", $_[0]) ], $length, 4) ^= pack('L', $bits); };
}

sub flip_slot_origins
{
	my ($bits) = @_;
	return sub {
		foreach my $page (grep { ord(substr($_, $size - 4, 1)) == 3 } @_)
		{
			substr($page, $contents + $_ * $slot_size + $slot_origin, 1) ^= chr($bits) for 0 .. 99;
		}
	};
}

my @all = ("SELECT id FROM items $order LIMIT 1", 'INSERT INTO items VALUES (0, placed(1))',
	"SELECT ivf_check('items_ivf')");
foreach my $case (
	[ 'a part of an origin', flip_length(4), qr/origin does not have/, @all ],
	[ 'a lost origin', flip_length(64), qr/origin that does not exist/, @all[ 0, 1 ] ],
	[ 'a lost feature bit', sub { substr($_[0], $features, 1) ^= "\x10"; }, qr/origin does not have/, @all ],
	[ 'slots of no origin', flip_slot_origins(0x20), qr/origin that does not exist/, @all[ 0, 1 ] ],
	[ 'slots of another origin', flip_slot_origins(0x01), qr/sketch does not match/, $all[2] ])
{
	my ($name, $edit, $detail, @commands) = @$case;

	$node->stop;
	edit_pages($node, $path, $size, $edit);
	$node->start;
	like(error_of($node, $_), qr/XX002: .*$detail/s, "$name: " . substr($_, 0, 16)) foreach @commands;
	$node->stop;
	edit_pages($node, $path, $size, $edit);
	$node->start;
}
is(error_of($node, "SELECT ivf_check('items_ivf')"), '', 'no complaint without the damage');

# The new rows make another population the largest, so the origins' numbers change
# too.  The pages that the search has yet to read go to an insert that is rolled back.
my $keeper = $node->background_psql('postgres');
my $search = PausedSearch->start($node, $keeper, 'SET ivf.nprobe = 1',
	"SELECT id FROM items WHERE turnstile() $order LIMIT 9000");

like($search->plan, qr/IvfTopK.*items_ivf/s, 'the search uses the index');
sql($node, q{
	INSERT INTO items SELECT i, placed(i) FROM generate_series(9002, 12000, 3) i;
	SELECT ivf_compute_centroids('items_ivf');
	BEGIN; INSERT INTO items SELECT i, placed(i) FROM generate_series(20001, 24000) i; ROLLBACK});
my ($codes, @rows) = $search->finish;
cmp_ok($codes, '<', 3000, 'it had stopped early on');
is_deeply([ sort { $a <=> $b } @rows ], [ 1 .. 9000 ], 'it gives each row once');
is(sql($node, "SELECT is_sound('items_ivf')"), 't', 'the index is sound');
$keeper->quit;

done_testing();
