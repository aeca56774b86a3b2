# A build shows its phases, can be cancelled in each, and keeps to its memory.

use strict;
use warnings FATAL => 'all';

use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $rows = 30000;
my @phases = (
	'scanning table', 'training centroids',
	'assigning rows', 'writing lists',
	'calibrating', 'writing WAL');

my $node = PostgreSQL::Test::Cluster->new('main');
$node->init;
$node->append_conf(
	'postgresql.conf', q{
	wal_level = replica
	autovacuum = off
	jit = off
	max_parallel_maintenance_workers = 0
	shared_buffers = 64MB});
$node->start;

sub sql { return $node->safe_psql('postgres', shift); }

sql('CREATE EXTENSION vecx;' . slurp_file('test/lib/helpers.sql'));
sql(qq{
	CREATE TABLE items (id int, emb vector(96));
	INSERT INTO items SELECT i, test_vector(i, 96, 300, 1)
	FROM generate_series(1, $rows) i;
	CREATE SEQUENCE finished;});

# Lists the phases that it sees, and cancels in one that follows another.
sql(q{
	CREATE FUNCTION watch(before text, cancel_in text) RETURNS text
	LANGUAGE plpgsql AS $$
	DECLARE
		build record;
		latest text := '';
		seen text := '';
	BEGIN
		WHILE NOT is_called FROM finished LOOP
			SELECT pid, substring(phase, '^building index: (.*)') AS phase
			INTO build FROM pg_stat_progress_create_index;
			IF build.phase NOT IN (latest, 'initializing') THEN
				IF build.phase = cancel_in AND strpos(seen, before) > 0 THEN
					PERFORM pg_cancel_backend(build.pid);
				END IF;
				latest := build.phase;
				seen := seen || '/' || latest;
			END IF;
			PERFORM pg_sleep(0.001), pg_stat_clear_snapshot();
		END LOOP;
		RETURN seen;
	END $$});

my $watcher = $node->background_psql('postgres');

# A busy machine can let a phase slip by, so there are several attempts at
# seeing the wanted phases with the wanted outcome.
sub watched_build
{
	my ($before, $cancel_in, $phases, $outcome, $name) = @_;
	my ($seen, $errors);

	for (1 .. 10)
	{
		sql("DROP INDEX IF EXISTS items_idx; SELECT setval('finished', 1, false)");
		$watcher->set_query_timer_restart;
		$watcher->query_until(qr/watching\n/,
			"\\echo watching\nSELECT watch('$before', '$cancel_in') AS seen \\gset\n");
		$node->psql('postgres', 'CREATE INDEX items_idx ON items USING ivf (emb)',
			stderr => \$errors);
		sql("SELECT nextval('finished')");
		$seen = $watcher->query_safe("SELECT :'seen'");
		last if $seen =~ $phases && $errors =~ $outcome;
	}
	like($seen, $phases, "$name: phases");
	like($errors, $outcome, "$name: outcome");
	return;
}

my $in_order = join '.*', @phases;
watched_build('', '', qr/$in_order$/, qr/^$/, 'a whole build');

for my $i (0 .. $#phases)
{
	watched_build($i > 0 ? $phases[ $i - 1 ] : '',
		$phases[$i], qr/$phases[$i]$/,
		qr/ERROR: +canceling statement due to user request/,
		"cancelled while $phases[$i]");
	is(sql("SELECT to_regclass('items_idx')"), '', 'no index is left');
}
$watcher->quit;

# Shared memory is mapped from the start, so the address space grows only by what
# the build allocates.  The first index loads the library and the catalog caches.
sub build_within
{
	my ($kb) = @_;
	my $status = "SELECT substring(pg_read_file('/proc/self/status', 0, 9999, true),";
	my ($before, $peak, $recall) = split /\n/, sql(
		qq{
		CREATE TEMP TABLE empty (LIKE items);
		CREATE INDEX ON empty USING ivf (emb);
		SET maintenance_work_mem = $kb;
		$status 'VmSize:\\s*(\\d+)');
		CREATE INDEX items_idx ON items USING ivf (emb);
		$status 'VmPeak:\\s*(\\d+)');
		SELECT recall_of('items_idx', 'SELECT id FROM items ORDER BY emb <-> \$1 LIMIT 10',
			test_queries(100, 96, 300, 1)) FROM ivf_check('items_idx');
		DROP INDEX items_idx;});

	note "maintenance_work_mem $kb kB: from $before to $peak kB, recall $recall";
	return { used => $peak ? $peak - $before : undef, recall => $recall };
}

my $least = build_within(
	sql("SELECT min_val FROM pg_settings WHERE name = 'maintenance_work_mem'"));
my $ample = build_within(262144);

cmp_ok($least->{recall}, '>=', 0.93, 'the least memory gives the usual recall');
cmp_ok($least->{recall}, '>=', $ample->{recall} - 0.02, 'as good as with ample memory');

SKIP:
{
	skip 'this system does not report peak memory', 2 unless defined $least->{used};

	cmp_ok($least->{used}, '<=', 4096, 'a lower setting than 4 MB counts as that');
	cmp_ok($ample->{used}, '>', $least->{used}, 'a higher one is made use of');
}

done_testing();
