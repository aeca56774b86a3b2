# Quantizers in parallel builds, on a standby, after a crash, and when damaged.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_primary("wal_consistency_checking = 'generic'");
sql($primary,
	'CREATE TABLE items (id int, emb vector(16)) WITH (parallel_workers = 1);'
	  . add_rows('items', 1, 3000));
my $standby = start_standby($primary);

foreach my $quantizer (qw(none int8 pq))
{
	like(
		error_of($primary, qq{
			DROP INDEX IF EXISTS idx; SET client_min_messages = debug1;
			CREATE INDEX idx ON items USING ivf (emb) WITH (quantizer = '$quantizer', pq_m = 4)}),
		qr/using 1 parallel workers/, "$quantizer is built in parallel");
	catch_up($primary, $standby);
	is( sql($standby, q{
			SELECT rows_by_quantizer, is_sound('idx'), recall_at_ten('idx', test_queries(30, 16)) >= 0.9
			FROM ivf_info('idx')}),
		qq({"$quantizer": 3000}|t|t), 'and read on the standby');
}

# Cursors pause while the codebook is replaced twice, which reuses its pages.
# One has its table by then; the other has met only a list without pq codes.
my $query = 'SELECT id FROM items ORDER BY emb <-> test_vector(%d, 16) LIMIT 10000';
sql($primary, q{
	ALTER INDEX idx SET (quantizer = int8);
	INSERT INTO items SELECT i, test_vector(i, 16) FROM generate_series(3700, 7400, 37) i});
catch_up($primary, $standby);
my %readers = map { $_->name => $_->background_psql('postgres') } $primary, $standby;
my %fetched;
while (my ($name, $reader) = each %readers)
{
	$reader->query_safe('SET enable_sort = off; SET ivf.nprobe = 1; BEGIN');
	foreach my $cluster (0, 1)
	{
		my $select = sprintf $query, $cluster;

		like($reader->query_safe("EXPLAIN $select"), qr/using idx/, 'a cursor uses the index');
		$fetched{$name}[$cluster] =
		  $reader->query_safe("DECLARE c$cluster CURSOR FOR $select; FETCH 1 FROM c$cluster");
	}
}
sql($primary, "ALTER INDEX idx SET (quantizer = pq, pq_m = $_); SELECT ivf_compute_centroids('idx')")
  foreach 3, 16;
catch_up($primary, $standby);

foreach my $name (sort keys %readers)
{
	foreach my $cluster (0, 1)
	{
		my @ids = split ' ', "$fetched{$name}[$cluster] "
		  . $readers{$name}->query_safe("FETCH ALL FROM c$cluster");

		is(join("\n", sort { $a <=> $b } @ids), sql($primary, 'SELECT id FROM items ORDER BY id'),
			"cursor $cluster on the $name has each row once");
	}

	# With the wrong codebook, rows would be found out of turn.
	cmp_ok($readers{$name}->query_safe('SELECT rows_late FROM ivf_last_scan()'),
		'<', 1000, 'and most of them in order');
	$readers{$name}->quit;
}
$standby->stop;

crash($primary);
is(sql($primary, "SELECT pq_m, is_sound('idx') FROM ivf_info('idx')"),
	'16|t', 'the codebook survives a crash');

# Offsets in pages; see src/store/{page,meta,stream,run}.h.
my $size = sql($primary, 'SHOW block_size');
my ($format, $stream, $kind) = (28, 128, $size - 4);
my ($quantizer, $codebook) = ($stream + 12, $stream + 28);

sub is_stream { return unpack("x$kind n", $_) == 4 << 8; }
sub is_pq_run { return is_stream() && substr($_, $stream + 10, 4) eq pack('SCC', 2, 4, 2); }
sub is_codebook { return is_stream() && substr($_, $stream, 8) eq pack('ll', 16, 4); }

# Each case sets a byte in the pages that pass its test.
my @cases = (
	[ sub { unpack("x$kind C", $_) == 1 }, $format, '0A000', 'has unknown format version' ],
	[ \&is_pq_run, $quantizer, 'XX002', 'has unknown quantizer 99' ],
	[ \&is_pq_run, $codebook, 'XX002', 'is damaged.*encoded with another codebook' ],
	[ \&is_codebook, $stream, 'XX002', 'is damaged.*codebook is malformed' ]);
my @files = map {
	sql($primary, "
		CREATE TABLE victims_$_ AS TABLE items;
		CREATE INDEX victim_$_ ON victims_$_ USING ivf (emb) WITH (quantizer = pq, pq_m = 4);
		SELECT pg_relation_filepath('victim_$_')")
} keys @cases;

$primary->stop;
while (my ($number, $case) = each @cases)
{
	edit_pages(
		$primary, $files[$number], $size,
		sub { substr($_, $case->[1], 1) = chr 99 foreach grep { $case->[0]->() } @_; });
}
$primary->start;

while (my ($number, $case) = each @cases)
{
	my (undef, undef, $state, $message) = @$case;

	like(error_of($primary, "SELECT $_"),
		qr/$state: index "victim_$number" $message.*HINT: [^\n]*REINDEX/s, "$_: $message")
	  foreach "ivf_check('victim_$number')",
	  "recall_at_ten('victim_$number', test_queries(1, 16))";
	is(sql($primary, "REINDEX INDEX victim_$number; SELECT is_sound('victim_$number')"),
		't', 'REINDEX mends it');
}

done_testing();
