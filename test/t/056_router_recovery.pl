# The hnsw router's graph on a standby, and after a crash in the midst of its upkeep.
#
# VECX_CRASH_POINTS is the number of WAL records to stop at; a large one is all.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use List::Util qw(min);
use PausedSearch;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_primary("wal_consistency_checking = 'generic'", 'wal_keep_size = 1GB');
PausedSearch::create_turnstile($primary);
sql($primary, slurp_file('test/lib/routing.sql') . q{
	CREATE TABLE items (id int, emb vector(16)) WITH (vacuum_truncate = off);
	CREATE INDEX routed ON items USING ivf (emb) WITH (router = hnsw, m = 2);}
	  . add_rows('items', 1, 1200));
my $standby = start_standby($primary, 'hot_standby_feedback = off');
my $start = sql($primary, 'SELECT pg_current_wal_insert_lsn()');

my $state = "SELECT is_sound('routed'), router, walks_graph('routed') FROM ivf_info('routed')";
my $ordered = 'SELECT id FROM items WHERE turnstile() ORDER BY emb <-> test_vector(-1, 16) LIMIT 10000';
my $keeper = $standby->background_psql('postgres');

# The dead rows leave the table now, so that no conflict ends a search later.
sql($primary, 'DELETE FROM items WHERE id % 37 < 20; VACUUM (INDEX_CLEANUP off) items');
catch_up($primary, $standby);

# A search pauses with most of its walk ahead, and the graph changes under it.
foreach my $change (
	[ 'merges', 'VACUUM (INDEX_CLEANUP on) items' ],
	[ 'splits', add_rows('items', 1201, 1700) ],
	[ 'a new graph', 'ALTER INDEX routed SET (m = 3); VACUUM items' ],
	[ 'retraining', "SELECT ivf_compute_centroids('routed')" ])
{
	my @expected = split ' ', sql($standby, 'SELECT id FROM items ORDER BY id');
	my $search = PausedSearch->start($standby, $keeper,
		'SET enable_seqscan = off; SET ivf.nprobe = 1; SET ivf.ef_search = 1', $ordered);

	sql($primary, $change->[1]);
	catch_up($primary, $standby);

	my ($codes, @rows) = $search->finish;
	cmp_ok($codes, '<', scalar @expected, 'a search paused with lists unopened');
	is_deeply([ sort { $a <=> $b } @rows ], \@expected, "and has each row once after $change->[0]");
	is(sql($standby, $state), 't|hnsw|t', "the standby walks the graph after $change->[0]");
}
$keeper->quit;
$standby->stop;

# The records that change a page which ends up in a graph.
my $end = sql($primary, 'SELECT pg_current_wal_flush_lsn()');
sql($primary, 'CHECKPOINT');
my $file = sql($primary, "SELECT pg_relation_filepath('routed')");
my $size = sql($primary, 'SHOW block_size');
my @pages = unpack "(a$size)*", slurp_file($primary->data_dir . "/$file");
my ($node_number) = $file =~ /(\d+)$/;
my ($dump) = run_command(
	[ 'pg_waldump', '--rmgr=Generic', "--start=$start", "--end=$end", '--path=' . $primary->data_dir ]);
my @records;

foreach (split /\n/, $dump)
{
	my ($lsn, $block) = m{lsn: (\S+),.*?/$node_number blk (\d+)} or next;

	# See src/store/page.h.
	push @records, $lsn if ord(substr $pages[$block], $size - 4) == 8;
}
cmp_ok(scalar @records, '>', 50, 'the changes wrote to the graph');

my $points = min($ENV{VECX_CRASH_POINTS} // 4, scalar @records);
my $behind = 0;
foreach my $point (0 .. $points - 1)
{
	my $lsn = $records[ ($point + 0.5) * @records / $points ];
	my $node = PostgreSQL::Test::Cluster->new("crashed_$point");

	$node->init_from_backup($primary, 'base', has_streaming => 1);
	$node->append_conf('postgresql.conf',
		"recovery_target_lsn = '$lsn'\nrecovery_target_action = promote");
	$node->start;
	$node->poll_query_until('postgres', 'SELECT NOT pg_is_in_recovery()')
	  or die "recovery to $lsn does not end";

	my ($sound, $router) = split /\|/, sql($node, $state);
	is($sound, 't', "sound at $lsn");
	$behind += $router eq 'flat';

	# Either mends the graph.
	sql($node, $point % 2 ? 'VACUUM items' : add_rows('items', 2001, 2400));
	is(sql($node, $state), 't|hnsw|t', "mended after $lsn");
	is(sql($node, "VACUUM items; SELECT leaked_bytes FROM ivf_info('routed')"), 0, 'no page is lost');
	$node->teardown_node;
	$node->clean_node;
}
cmp_ok($behind, '>', $points / 2, 'a graph that is behind is not used');

# Each case damages the first node of the graph; see src/store/graph.h.
my ($victim) = grep { substr($pages[$_], $size - 4, 2) eq "\x08\x00" && !unpack('x' . ($size - 12) . 'L', $pages[$_]) }
  keys @pages;
foreach my $case (
	[ 'a wrong segment', 0, "\xff" ],
	[ 'a wrong layer', 40, "\x01" ],
	[ 'too many links', 42, "\xff" ],
	[ 'a wrong sketch', 48, "\x80" ],
	[ 'a link to the meta page', 64, "\0" x 6 ])
{
	my ($name, $offset, $bytes) = @$case;
	my @damaged = @pages;

	$primary->stop;
	substr($damaged[$victim], 24 + $offset, length $bytes) = $bytes;
	unlink $primary->data_dir . "/$file";
	append_to_file($primary->data_dir . "/$file", join '', @damaged);
	$primary->start;
	like(error_of($primary, "SELECT ivf_check('routed')"), qr/XX002/, "ivf_check() finds $name");
	like(error_of($primary, "SELECT walks_graph('routed')"), qr/^$|XX002/, 'a search ends, or says so');
}

done_testing();
