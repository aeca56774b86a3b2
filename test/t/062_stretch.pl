# The stretch changes under searches, is finished after a cancel, and is damaged.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PausedSearch;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_primary("wal_consistency_checking = 'generic'",
	'enable_seqscan = off', 'ivf.nprobe = 10000', 'jit = off');
PausedSearch::create_turnstile($primary);
sql($primary, slurp_file('test/lib/stretch.sql') . q{
	CREATE TABLE items AS SELECT i AS id, flat_vector(i, 64) AS emb FROM generate_series(1, 24000) i;
	CREATE INDEX items_ivf ON items USING ivf (emb)});
my $standby = start_standby($primary);

my $calibrate = "SELECT FROM ivf_calibrate('items_ivf', offset_queries(50, 64))";
my $widen = q{
	SELECT FROM ivf_calibrate('items_ivf', ARRAY(
		SELECT unnest(offset_queries(50, 64)) * ('{1, 1, 200, 200}'::real[] || array_fill(1::real, '{60}'))::vector))};
my $forget = "SELECT FROM ivf_calibrate('items_ivf', NULL)";

# It is long enough in the further directions of $widen for an old lookup table to mislead.
my $vector = sql($primary,
	q{SELECT (offset_queries(1, 64, 1))[1] + ('{0, 0, 40, 40}'::real[] || array_fill(0::real, '{60}'))::vector});
my $order = "ORDER BY emb <-> '$vector'";
my $keeper = $standby->background_psql('postgres');

# A search on the standby stops early on.  The pages that it has yet to read go to
# the rows of an insert that is rolled back, so it must go on with the new codes.
# There are rows enough for it to have deferred most blocks by then.
my $reuse = q{BEGIN; INSERT INTO items SELECT i, flat_vector(i, 64) FROM generate_series(30001, 35000) i; ROLLBACK};

foreach my $change ([ comes => $widen ], [ changes => $calibrate ], [ goes => $forget ])
{
	my ($name, $command) = @$change;
	my $exact = sql($primary, "SELECT unnest(exact_rows(\$\$SELECT id FROM items $order LIMIT 1000\$\$))");
	my %wanted = map { $_ => 1 } $exact =~ /\d+/g;
	my $search = PausedSearch->start($standby, $keeper, 'SET ivf.nprobe = 1',
		"SELECT id FROM items WHERE turnstile() $order LIMIT 24000");
	my $nearest = PausedSearch->start($standby, $keeper, 'SET ivf.nprobe = 10000',
		"SELECT id FROM items WHERE turnstile() $order LIMIT 1000");

	like($nearest->plan, qr/IvfTopK.*items_ivf/s, 'the search uses the index');
	sql($primary, "$command; $reuse");
	catch_up($primary, $standby);

	my (undef, @all) = $search->finish;
	my (undef, @rows) = $nearest->finish;
	is_deeply([ sort { $a <=> $b } @all ], [ 1 .. 24000 ], "each row once when the stretch $name");
	cmp_ok(scalar(grep { $wanted{$_} } @rows), '>=', 970, 'and the nearest first');
	is(sql($standby, "SELECT is_sound('items_ivf')"), 't', 'the standby is sound');
}
$keeper->quit;
$standby->stop;

# The codebook, the pq codes and the graph follow the stretch in steps of their own.
SKIP:
{
	skip 'the library was built without -DVECX_FAULTS', 6 unless has_faults($primary);

	my $start = q{
		DROP TABLE IF EXISTS small;
		CREATE TABLE small AS SELECT * FROM items WHERE id <= 2100;
		CREATE INDEX small_ivf ON small USING ivf (emb) WITH (quantizer = pq, pq_m = 8, router = hnsw);};
	my $command = $calibrate =~ s/items_ivf/small_ivf/r;
	my $points = sql($primary, "$start SET ivf.fault_at = 0; $command; SHOW ivf.fault_points");

	foreach my $share (0.3, 0.5, 0.7)
	{
		my $point = int($share * $points);

		sql($primary, $start);
		error_of($primary, "SET ivf.fault = cancel; SET ivf.fault_at = $point; $command") =~ /57014/
		  or die "no cancel at point $point";
		is( sql($primary, qq{$command;
				SELECT rows_by_quantizer, router, reranked('small_ivf',
					'SELECT id FROM small ORDER BY emb <-> \$1 LIMIT 10', offset_queries(5, 64, 1)) < 400
				FROM ivf_info('small_ivf')}) =~ s/^\n//r,
			'{"pq": 2100}|hnsw|t',
			"a second call finishes the job after a cancel at point $point of $points");
	}

	my $forget = "SELECT FROM ivf_calibrate('small_ivf', NULL)";
	$points = sql($primary, "SET ivf.fault_at = 0; $forget; SHOW ivf.fault_points");
	foreach my $share (0.3, 0.5, 0.7)
	{
		my $point = int($share * $points);

		sql($primary, $command);
		error_of($primary, "SET ivf.fault = cancel; SET ivf.fault_at = $point; $forget") =~ /57014/
		  or die "no cancel at point $point";
		is(sql($primary, "VACUUM small; SELECT rows_by_quantizer, router FROM ivf_info('small_ivf')"),
			'{"pq": 2100}|hnsw', "VACUUM finishes taking the stretch away after point $point of $points");
	}
}

# See IvfMeta in src/store/meta.h, a stream's first page in stream.h, and VecxStretch.
sql($primary, $calibrate);
my $size = sql($primary, 'SHOW block_size');
my $path = sql($primary, "SELECT pg_relation_filepath('items_ivf')");
my ($head, $length, $count, $factor, $direction) = (24 + 408, 64, 128, 140, 204 + 4 * 64);
my %damages = (
	length => [ $length, pack('L', 4) ],
	count => [ $count, pack('l', 1000) ],
	factor => [ $factor, pack('f', 0) ],
	direction => [ $direction, "\xff" x 4 ]);

# Exchanges bytes of the stretch's first page with the given ones.
sub swap_bytes
{
	my ($damage) = @_;
	my ($offset, $bytes) = @$damage;

	$primary->stop;
	edit_pages($primary, $path, $size,
		sub { $damage->[1] = substr($_[ unpack("x$head L", $_[0]) ], $offset, length $bytes, $bytes); });
	$primary->start;
	return;
}

foreach my $name (sort keys %damages)
{
	swap_bytes($damages{$name});
	like(error_of($primary, "SELECT id FROM items $order LIMIT 1"),
		qr/XX002: .*stretch is malformed/s, "a damaged $name");
	swap_bytes($damages{$name});
}
is(error_of($primary, "SELECT ivf_check('items_ivf')"), '', 'no complaint without the damage');

done_testing();
