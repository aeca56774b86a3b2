# Quantizers in parallel builds, on a standby, after a crash, and when damaged.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PausedSearch;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_primary('max_connections = 20');
PausedSearch::create_turnstile($primary);
sql($primary,
	'CREATE TABLE items (id int, emb vector(16)) WITH (parallel_workers = 1);'
	  . add_rows('items', 1, 3000));
my $standby = start_standby($primary);

foreach my $quantizer (qw(none int8 pq))
{
	like(
		error_of($primary, qq{
			DROP INDEX IF EXISTS idx; SET client_min_messages = debug1;
			SET wal_consistency_checking = generic;
			CREATE INDEX idx ON items USING ivf (emb) WITH (quantizer = '$quantizer', pq_m = 4, nlist = 20)}),
		qr/using 1 parallel workers/, "$quantizer is built in parallel");
	catch_up($primary, $standby);
	is( sql($standby, q{
			SELECT rows_by_quantizer, is_sound('idx'), recall_at_ten('idx', test_queries(30, 16)) >= 0.9
			FROM ivf_info('idx')}),
		qq({"$quantizer": 3000}|t|t), 'and read on the standby');
}

# Searches pause while the codebook is replaced.  Those near cluster 1 have made
# their table from it; those near cluster 0 have met only a list of int8 codes.
sql($primary, q{
	ALTER INDEX idx SET (quantizer = int8);
	INSERT INTO items SELECT i, test_vector(i, 16) FROM generate_series(3700, 7400, 37) i});
catch_up($primary, $standby);
my $visible = sql($primary, 'SELECT id FROM items ORDER BY id');
my @clusters = ((0) x 8, 1);
my (@keepers, %searches);
foreach my $node ($primary, $standby)
{
	my $settings = 'SET enable_seqscan = off; SET ivf.nprobe = 1';
	my $query = 'SELECT id FROM items WHERE turnstile() ORDER BY emb <-> test_vector(%d, 16) LIMIT 10000';

	push @keepers, $node->background_psql('postgres');
	$searches{ $node->name } = [ map { PausedSearch->start($node, $keepers[-1], $settings, sprintf $query, $_) } @clusters ];
	like($searches{ $node->name }[0]->plan, qr/IvfTopK.*using idx/s, 'the searches use the index');
}
sql($primary, "ALTER INDEX idx SET (quantizer = none); SELECT ivf_compute_centroids('idx')");

# New tails take the old pages, so that some search finds a run but not its
# codebook.  The last one meets a new codebook.
foreach my $number (keys @clusters)
{
	sql($primary, q{
		SET wal_consistency_checking = generic;
		ALTER INDEX idx SET (quantizer = pq, pq_m = 16);
		SELECT ivf_compute_centroids('idx')}) if $clusters[$number] == 1;
	catch_up($primary, $standby);
	foreach my $side (sort keys %searches)
	{
		my ($codes, @ids) = $searches{$side}[$number]->finish;

		cmp_ok($codes, '<', 1500, "search $number on the $side paused with most lists unopened");
		is(join("\n", sort { $a <=> $b } @ids), $visible, 'and has each row once');
	}
	sql($primary, add_rows('items', 20000 + 4 * $number, 20003 + 4 * $number));
}
$_->quit foreach @keepers;
$standby->stop;

crash($primary);
is(sql($primary, "SELECT pq_m, is_sound('idx') FROM ivf_info('idx')"),
	'16|t', 'the codebook survives a crash');

# Offsets in pages; see src/store/{page,stream,run}.h.
my $size = sql($primary, 'SHOW block_size');
my ($stream, $kind) = (128, $size - 4);
my ($quantizer, $codebook) = ($stream + 12, $stream + 32);

sub is_stream { return unpack("x$kind n", $_) == 4 << 8; }
sub is_pq_run { return is_stream() && substr($_, $stream + 10, 4) eq pack('SCC', 2, 4, 2); }
sub is_codebook { return is_stream() && substr($_, $stream, 8) eq pack('ll', 16, 4); }

# Each case sets a byte in the pages that pass its test.
my @cases = (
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
