# Searches mark the entries of dead rows, and hide no row that anybody can see.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('restart_after_crash = on', 'fsync = off',
	'client_min_messages = warning', 'max_parallel_maintenance_workers = 0');

$node->stop;
command_ok([ 'pg_checksums', '--enable', '--no-sync', '-D', $node->data_dir ],
	'pages have checksums');
$node->start;

# The index on views keeps updates from being HOT.
sql($node, q{
	CREATE TABLE stock AS
	SELECT i AS id, i % 300 AS tag, test_vector(i, 16) AS emb FROM generate_series(1, 6000) i;

	CREATE PROCEDURE create_items(rows int, definition text DEFAULT '(emb)',
		fillfactor int DEFAULT 100) LANGUAGE plpgsql AS $$
	BEGIN
		DROP TABLE IF EXISTS items;
		EXECUTE format('CREATE TABLE items (id int PRIMARY KEY, tag int, emb vector(16),
			views int DEFAULT 0) WITH (fillfactor = %s)', fillfactor);
		INSERT INTO items SELECT * FROM stock WHERE id <= rows;
		CREATE INDEX ON items (views);
		EXECUTE 'CREATE INDEX idx ON items USING ivf ' || definition;
		ANALYZE items;
	END $$;

	CREATE PROCEDURE update_often(times int, change text, commits bool DEFAULT true)
	LANGUAGE plpgsql AS $$
	BEGIN
		FOR i IN 1..times LOOP
			EXECUTE 'UPDATE items SET ' || change || ' WHERE id = 1';
			IF commits THEN COMMIT; END IF;
		END LOOP;
	END $$;

	-- Unlike index_rows(), this leaves a top-k node its fallback.
	CREATE FUNCTION work_of(query text, q vector) RETURNS bigint LANGUAGE sql AS $$
		SELECT rows_of(query, q);
		SELECT pages_read FROM ivf_last_scan();
	$$;

	-- Reads the whole index, and returns how many entries the scan did not skip.
	CREATE FUNCTION searched_entries(index regclass) RETURNS bigint
	LANGUAGE sql SET enable_sort = off AS $$
		SELECT index_rows(index, 'SELECT id FROM items ORDER BY emb <-> $1', test_vector(1, 16));
		SELECT codes_scanned FROM ivf_last_scan();
	$$;});

my $nearest = 'SELECT id FROM items ORDER BY emb <-> $1 LIMIT 10';
my $everything = 'SELECT id FROM items ORDER BY emb <-> $1';
my $views = 'views = views + 1';
my $copies = 'INSERT INTO items SELECT -i, tag, emb FROM items, generate_series(1, 2000) i
	WHERE id = 1';

# Makes dead rows near row 1.  The first search must pay for them, and the
# second must not.  Updates would prune most of them, unless they are told not to.
sub check_pattern
{
	my ($name, %case) = @_;
	my $query = $case{query} // $nearest;
	my $start = $case{start} // 'CALL create_items(6000)';
	my $settings = $case{forced} ? 'SET enable_seqscan = off' : '';
	my $work = "SELECT work_of(\$q\$$query\$q\$, :'q');";
	my ($before, $first, $second, $plan, $right) = split /\n/, sql($node, qq{
		$start;
		ALTER INDEX idx SET (maintain_on_insert = @{[ $case{prunes} ? 'on' : 'off' ]});
		VACUUM items;
		$settings;
		SELECT emb AS q FROM items WHERE id = 1 \\gset
		$work
		$case{writes};
		$work
		$work
		SELECT plan_of(\$q\$$query\$q\$, :'q')::text ~ '@{[ $case{plan} // 'IvfTopK' ]}';
		SET ivf.recall_target = 1;
		SELECT same_rows_as_exact('idx', \$q\$$query\$q\$, :'q') FROM ivf_check('idx');});

	ok(($first <= 2 * $before) == !!$case{prunes} && $second <= 2 * $before,
		"$name: $before pages, then $first, then $second");
	is("$plan $right", 't t', "$name: the plan, the rows and the index are right");
	return;
}

check_pattern('a hot row', writes => "CALL update_often(2000, '$views')");
check_pattern('updates that prune', writes => "CALL update_often(2000, '$views')", prunes => 1);
check_pattern('updates in one transaction', writes => "CALL update_often(2000, '$views', false)");
check_pattern('a drifting row',
	writes => "CALL update_often(2000, '$views, emb = emb + ARRAY(
		SELECT noise(views, j) / 300 FROM generate_series(1, 16) j)::vector')");
check_pattern('deleted rows', writes => "$copies; DELETE FROM items WHERE id < 0");
check_pattern('deleted rows that are not pruned',
	start => 'CALL create_items(6000, fillfactor => 50)',
	writes => "$copies; ALTER TABLE items SET (fillfactor = 100); DELETE FROM items WHERE id < 0");
check_pattern('rolled-back inserts', writes => "BEGIN; $copies; ROLLBACK");
check_pattern('dead rows just beyond the last one wanted',
	writes => "INSERT INTO items SELECT -i, tag, emb + ARRAY(
			SELECT noise(i, j) / 1000 FROM generate_series(1, 16) j)::vector
		FROM (SELECT * FROM stock ORDER BY emb <-> :'q' OFFSET 11 LIMIT 1) s,
			generate_series(1, 150) i;
		DELETE FROM items WHERE id < 0");
check_pattern('an index-only scan',
	start => "CALL create_items(6000, '(emb) INCLUDE (id)')", plan => 'Index Only Scan',
	writes => "CALL update_often(2000, '$views')");
check_pattern('lossy copies',
	start => "CALL create_items(6000, '(emb) WITH (store = int8)')",
	writes => "CALL update_often(2000, '$views')");
check_pattern('a filter',
	start => "CALL create_items(6000, '(emb, tag)')",
	query => $nearest =~ s/ORDER/WHERE tag < 150 ORDER/r,
	writes => "CALL update_often(2000, '$views')");
check_pattern('few matches',
	start => "CALL create_items(6000, '(emb, tag)')",
	query => $nearest =~ s/ORDER/WHERE tag = 1 ORDER/r,
	writes => "CALL update_often(1000, '$views')");
check_pattern('a ball',
	query => 'SELECT id FROM items WHERE emb <-> $1 < 1.3', plan => 'Index Scan', forced => 1,
	writes => "CALL update_often(2000, '$views')");
check_pattern('toasted vectors',
	start => "DROP TABLE items;
		CREATE TABLE items (id int PRIMARY KEY, views int, emb vector(1536));
		INSERT INTO items SELECT i, 0, test_vector(i, 1536) FROM generate_series(1, 600) i;
		CREATE INDEX ON items (views);
		CREATE INDEX idx ON items USING ivf (emb); ANALYZE items",
	writes => "CALL update_often(600, '$views')");

# 1000 rows in runs and tails, of which 250 are then deleted.  The table's pages
# are half empty, so those stay unpruned and their entries can only be killed.
my $fill = 'CALL create_items(900, fillfactor => 50);
	INSERT INTO items SELECT * FROM stock WHERE id BETWEEN 901 AND 1000;
	ALTER TABLE items SET (fillfactor = 100)';
my $delete = 'DELETE FROM items WHERE id % 4 = 0';
my $search = "SELECT searched_entries('idx');";
my $valid = "SELECT rows FROM ivf_info('idx');";
my $prune = 'VACUUM (INDEX_CLEANUP off) items;';
my $count = "SET enable_sort = off;
	SELECT cardinality(index_rows('idx', '$everything', test_vector(1, 16))),
		same_rows_as_exact('idx', '$everything', test_vector(1, 16)) FROM ivf_check('idx');";

sub numbers { return join ' ', split /\n/, sql(@_); }

sql($node, $fill);
my $old = $node->background_psql('postgres');
$old->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
is(numbers($node, "$delete; $search $search"), '1000 1000', 'an old snapshot prevents marks');
is($old->query_safe($count), '1000|t', '... and sees its rows');
$old->query_safe('COMMIT');
$old->quit;
is(numbers($node, "BEGIN READ ONLY; $search $search $valid COMMIT"),
	'1000 750 1000', 'after it, the entries are killed but valid');
is(sql($node, "SELECT format_version FROM ivf_info('idx')"), 2, '... which needs a feature');
is(numbers($node, "SELECT count(*) FROM ivf_compute_centroids('idx'); $search $search"),
	'1 1000 750', 'a rewrite keeps killed entries, and forgets that they are');
is(numbers($node, "VACUUM (INDEX_CLEANUP on) items; $valid $count"),
	'750 750|t', 'VACUUM removes killed entries');

is(numbers($node, "$fill; $delete; $prune $valid $search $valid $count"),
	'1000 1000 750 750|t', 'the entries of pruned rows are invalidated');
is(sql($node, "SELECT format_version FROM ivf_info('idx')"), 1, '... which needs no feature');
is(numbers($node, "$fill; ALTER TABLE items SET UNLOGGED; $delete; $search $valid"),
	'1000 750', 'so are those of any dead rows of an unlogged table');
is(numbers($node, "$fill; DELETE FROM items WHERE id <= 5; $search $search"),
	'1000 1000', 'a few dead rows are not worth a mark');
is(numbers($node, "$fill; BEGIN; $delete; $search $search ROLLBACK; $count"),
	'1000 1000 1000|t', 'a delete that may yet roll back causes no marks');
is(numbers($node, "$fill; UPDATE items SET tag = 0; $search $prune $search $count"),
	'1000 1000 1000|t', 'nor does the dead beginning of a HOT chain');

# A cursor marks its dead rows when it is closed.  By then their segments may be
# gone, and their places in the table taken by live rows.
my $cursor = $node->background_psql('postgres');
my $open = "BEGIN; SET LOCAL enable_sort = off;
	DECLARE c CURSOR FOR SELECT id FROM items ORDER BY emb <-> test_vector(1, 16); MOVE 600 IN c";
sql($node, "$fill; $delete");
$cursor->query_safe("$open; CLOSE c; COMMIT");
cmp_ok(sql($node, $search), '<', 850, 'closing a cursor marks entries');
sql($node, "$fill; $delete");
$cursor->query_safe($open);
sql($node, "VACUUM (INDEX_CLEANUP on) items;
	INSERT INTO items SELECT * FROM stock WHERE id BETWEEN 1001 AND 3000");
$cursor->query_safe('CLOSE c; COMMIT');
is(sql($node, $count), '2750|t', 'a cursor that outlives its segments hides no row');
$cursor->quit;

SKIP:
{
	skip 'the library was built without -DVECX_FAULTS', 8 unless has_faults($node);

	# Counts the slots with IVF_CHORE_REWRITE, if the index has one directory page.
	sql($node, slurp_file('test/lib/damage.sql'));
	my $flagged = "SELECT count(*)
		FROM blocks_of('idx') block, swap_page('idx', block) page, generate_series(0, 49) slot
		WHERE get_byte(page, 8188) = 3 AND get_byte(page, 24 + 64 * slot + 39) & 64 > 0;";

	is(numbers($node, "$fill; DELETE FROM items WHERE id % 50 = 0; $prune $search $flagged"),
		'1000 0', 'a few invalid entries call for no rewrite');
	like(numbers($node, "DELETE FROM items WHERE id % 2 = 0; $prune $search $flagged"),
		qr/^980 [1-9]/, 'many do');

	# Half of the dead rows are pruned, so that there are marks of both kinds.
	my $start = "$fill; DELETE FROM items WHERE id % 4 = 1; $prune $delete";
	my $verify = "$count $search $valid";

	# If fewer than ten marks were left to make, later searches leave them too.
	my $recovered = qr/^500\|t 50\d 75\d$/;
	my (undef, $points) =
	  split /\n/, sql($node, "$start; LOAD 'vecx'; SET ivf.fault_at = 0; $search SHOW ivf.fault_points");
	my @points = grep { $_ <= 3 || $_ % length_of_run(12, 1) == 0 } 1 .. $points - 1;

	cmp_ok($points, '>', 12, "marking has $points fault points");
	foreach my $fault ([ cancel => 57014 ], [ disk_full => 53100 ])
	{
		my @bad = grep {
			error_of($node, "$start; SET ivf.fault = $fault->[0]; SET ivf.fault_at = $_; $search")
			  !~ /$fault->[1]/ || numbers($node, $verify) !~ $recovered
		} @points;

		is("@bad", '', "$fault->[0] at " . @points . ' points');
	}

	my @bad = grep {
		my $offset = -s $node->logfile;

		sql($node, "$start; CHECKPOINT");
		$node->psql('postgres', "SET ivf.fault_at = $_; $search");
		await_restart($node, $offset);
		numbers($node, $verify) !~ $recovered;
	} @points;
	is("@bad", '', 'crash at ' . @points . ' points');

	# This clears required_features; see IvfMeta in src/store/meta.h.
	like(
		error_of($node, "$fill; $delete; $search
			SELECT swap_page('idx', 0, set_byte(swap_page('idx', 0), 24 + 352, 0));
			SELECT ivf_check('idx')"),
		qr/XX002: .*An entry is killed, but/s, 'ivf_check reports killed entries without their feature');

	# Putting back the table's old pages revives rows whose entries are killed.
	sql($node, "$fill; CHECKPOINT");
	my $path = sql($node, "SELECT pg_relation_filepath('items')");
	my @pages = unpack '(a8192)*', slurp_file($node->data_dir . "/$path");

	sql($node, "$delete; $search");
	$node->stop;
	edit_pages($node, $path, 8192, sub { @_[ 0 .. $#pages ] = @pages; });
	$node->start;
	like(error_of($node, "SELECT ivf_check('idx')"), qr/XX002: index "idx" lacks the row/,
		'ivf_check reports a visible row whose entry is killed');
}

# A standby's snapshot does not hold back the primary, and any conflict with it
# would end its session at once.
sql($node, "$fill; ALTER SYSTEM SET wal_consistency_checking = 'generic'");
$node->restart;
my $standby = start_standby($node, 'hot_standby_feedback = off', 'max_standby_streaming_delay = 0');

sql($node, "DELETE FROM items WHERE id % 4 = 1; $prune");
catch_up($node, $standby);
is(numbers($standby, "$search $search"), '1000 1000', 'a standby marks nothing');

my $reader = $standby->background_psql('postgres');
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
is(numbers($node, "$delete; $search $search $valid"), '1000 500 750',
	'the primary invalidates some entries and kills others');
catch_up($node, $standby);
is($reader->query_safe($count), '750|t', 'a snapshot on the standby sees the killed rows');
is($reader->query_safe($search), 750, '... and skips the invalid entries');

$standby->promote;
is($reader->query_safe($count), '750|t', '... also after a promotion');
is(numbers($standby, "$search $count"), '500 500|t', 'a new transaction skips the killed ones');
$reader->quit;

done_testing();
