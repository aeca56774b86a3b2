# A hot standby without feedback, while the primary reshapes the index.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PausedSearch;
use Test::More;

my $primary = start_primary("wal_consistency_checking = 'generic'", 'max_connections = 20');
PausedSearch::create_turnstile($primary);
sql($primary, q{
	CREATE TABLE items (id int, emb vector(16)) WITH (vacuum_truncate = off);
	CREATE INDEX items_ivf ON items USING ivf (emb) INCLUDE (id);
	CREATE UNLOGGED TABLE scratch (id int, emb vector(16));
	CREATE INDEX scratch_ivf ON scratch USING ivf (emb);}
	  . add_rows('items', 1, 1500));
my $standby = start_standby($primary, 'hot_standby_feedback = off',
	'max_standby_streaming_delay = 0');

sub replicate
{
	sql($primary, $_[0]);
	catch_up($primary, $standby);
	return;
}

# The dead rows leave the table now, so that no conflict ends the scans later.
replicate('DELETE FROM items WHERE id > 300; VACUUM (INDEX_CLEANUP off) items');

my $settings = 'SET enable_seqscan = off; SET ivf.nprobe = 1';
my $reader = $standby->background_psql('postgres');
$reader->query_safe("$settings; BEGIN");

# Each change is followed by the end of one scan of each kind, and a few rows from
# the rest.  A cursor has rows yet to re-rank, and a top-k has lists yet to open.
my @changes = (
	[ 'VACUUM and merges', 'VACUUM (INDEX_CLEANUP on) items' ],
	[ 'splits and reuse', add_rows('items', 1501, 3000) ],
	[ 'retraining', "SELECT ivf_compute_centroids('items_ivf')" ],
	[ 'clearing', "SELECT ivf_clear_centroids('items_ivf')" ]);
my (%fetched, %searches);

sub fetch
{
	my ($cursor, $count) = @_;
	push @{ $fetched{$cursor} }, split ' ', $reader->query_safe("FETCH $count FROM $cursor");
	return;
}

foreach my $only (qw(on off))
{
	my $order = 'ORDER BY emb <-> test_vector(-1, 16)';
	my $query = "SELECT id FROM items $order";
	my $scan = $only eq 'on' ? 'Index Only Scan' : 'Index Scan';

	$reader->query_safe("SET enable_indexonlyscan = $only");
	like($reader->query_safe("EXPLAIN DECLARE c CURSOR FOR $query"),
		qr/$scan using items_ivf/, "the cursors use an $scan");
	foreach my $cursor (map { "only_${only}_$_" } keys @changes)
	{
		$reader->query_safe("DECLARE $cursor NO SCROLL CURSOR FOR $query");
		fetch($cursor, 2);
		$searches{$cursor} = PausedSearch->start($standby, $reader,
			"$settings; SET enable_indexonlyscan = $only",
			"SELECT id FROM items WHERE turnstile() $order LIMIT 1000");
	}
	like($searches{"only_${only}_0"}->plan, qr/IvfTopK.*$scan using items_ivf/s, 'and so do the top-k searches');
}

while (my ($number, $change) = each @changes)
{
	replicate($change->[1]);
	foreach my $cursor ("only_on_$number", "only_off_$number")
	{
		fetch($cursor, 'ALL');
		is_deeply([ sort { $a <=> $b } @{ delete $fetched{$cursor} } ],
			[ 1 .. 300 ], "$cursor has each row once after $change->[0]");

		my ($codes, @rows) = delete($searches{$cursor})->finish;
		cmp_ok($codes, '<', 1200, 'its top-k paused with lists unopened');
		is_deeply([ sort { $a <=> $b } @rows ], [ 1 .. 300 ], 'and has each row once too');
	}
	fetch($_, 2) foreach sort keys %fetched;
	$_->advance(2) foreach values %searches;
	is(sql($standby, "SELECT is_sound('items_ivf')"), 't', "sound after $change->[0]");
}
$reader->quit;

replicate("SELECT ivf_compute_centroids('items_ivf')");
foreach my $call (qw(ivf_info ivf_centroids ivf_recall))
{
	my $query = "SELECT * FROM $call('items_ivf')";
	is(sql($standby, $query), sql($primary, $query), "$call() agrees with the primary");
}
foreach my $call (
	"ivf_compute_centroids('items_ivf')",
	"ivf_clear_centroids('items_ivf')",
	"ivf_set_centroids('items_ivf', test_queries(2, 16))")
{
	like(error_of($standby, "SELECT $call"), qr/25006: .* during recovery/, "no $call");
}
like(error_of($standby, "SELECT ivf_info('scratch_ivf')"),
	qr/0A000: cannot access unlogged index/, 'no unlogged index');

$standby->promote;
sql($standby, add_rows('items', 3001, 4000) . 'DELETE FROM items WHERE id % 2 = 0; VACUUM items');
is(sql($standby, "SELECT is_sound('items_ivf')"), 't', 'maintenance goes on after promotion');
is(sql($standby, add_rows('scratch', 1, 300) . "SELECT is_sound('scratch_ivf')"),
	't', 'and the unlogged index starts empty');

done_testing();
