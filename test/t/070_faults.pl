# A crash, a cancel and a full disk between each pair of WAL records.
#
# The short run tries an evenly spread sample of the places.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('restart_after_crash = on', 'fsync = off',
	'client_min_messages = warning', 'max_parallel_maintenance_workers = 0');
plan skip_all => 'the library was built without -DVECX_FAULTS' unless has_faults($node);

sql($node, slurp_file('test/lib/stretch.sql') . q{
	CREATE TABLE stock AS
	SELECT i AS id, i % 7 AS tenant, test_vector(i, 16, 5) AS emb FROM generate_series(1, 3000) i;

	CREATE PROCEDURE add(first int, last int) LANGUAGE plpgsql AS $$
	BEGIN
		INSERT INTO items SELECT * FROM stock WHERE id BETWEEN first AND last ORDER BY id;
	END $$;

	CREATE PROCEDURE create_items(rows int, definition text) LANGUAGE plpgsql AS $$
	BEGIN
		DROP TABLE IF EXISTS items;
		CREATE TABLE items (id int, tenant int, emb vector(16), note text);
		CALL add(1, rows);
		EXECUTE 'CREATE INDEX idx ON items USING ivf ' || definition;
	END $$;});

my $graph = '(emb) WITH (router = hnsw)';
my $keyed = '(emb, tenant ivf_partition_ops, id)';

# Rows and queries that call for a stretch.
my $flatten = 'UPDATE items SET emb = flat_vector(id, 16); REINDEX INDEX idx';
my $calibrate = "SELECT FROM ivf_calibrate('idx', offset_queries(40, 16))";

# Rows that call for a second origin, and 31 dead ones in a tail.
my $far = 'INSERT INTO items SELECT -id, 0, emb + array_fill(9999, ARRAY[16])::vector
	FROM stock WHERE id <= 400';
my $churn = 'BEGIN; CALL add(61, 91); ROLLBACK';

# Each has a start, the command that fails, and what shows in ivf_info() that
# the command does what its name says.
my @cases = (
	[ 'the first insert',
		"CALL create_items(0, '$keyed')", 'CALL add(1, 1)', 'new.rows = 1' ],
	[ 'an insert of a long row',
		"CALL create_items(50, '(emb, id) INCLUDE (note)')",
		"INSERT INTO items VALUES (0, 0, test_vector(0, 16), repeat('x', 30000))",
		'new.row_bytes > old.row_bytes + 20000' ],
	[ 'packing a tail',
		"CALL create_items(60, '(emb)'); CALL add(61, 91)", 'CALL add(92, 92)',
		'old.tail_rows > 0 AND new.tail_rows = 0' ],
	[ 'a split by key',
		"CALL create_items(0, '$keyed'); CALL add(1, 192)", 'CALL add(193, 193)',
		'new.lists > old.lists' ],
	[ 'splits under a graph',
		"CALL create_items(400, '$graph'); CALL add(401, 450)", 'CALL add(451, 600)',
		"new.lists > old.lists AND new.router = 'hnsw'" ],
	[ 'VACUUM with merges',
		"CALL create_items(700, '$graph'); CALL add(701, 720); DELETE FROM items WHERE id % 9 > 0",
		'VACUUM items', 'new.lists < old.lists AND new.rows = 80' ],
	[ 'VACUUM with merges by key',
		"CALL create_items(700, '$keyed'); DELETE FROM items WHERE id % 9 > 0",
		'VACUUM items', 'new.lists < old.lists' ],
	[ 'retraining',
		"CALL create_items(400, '$graph'); CALL add(401, 420)",
		"SELECT FROM ivf_compute_centroids('idx')", 'old.tail_rows > 0 AND new.tail_rows = 0' ],
	[ 'retraining with a codebook and calibration',
		"CALL create_items(2100, '(emb)'); ALTER INDEX idx SET (quantizer = pq, pq_m = 2)",
		"SELECT FROM ivf_compute_centroids('idx')", q{new.rows_by_quantizer = '{"pq": 2100}'} ],
	[ 'leaving a long tail to VACUUM',
		"CALL create_items(60, '(emb) WITH (maintain_on_insert = off)'); CALL add(61, 91)",
		'CALL add(92, 92)', 'old.backlog_rows = 0 AND new.backlog_rows = 92' ],
	[ 'ivf_maintain() of a list that has grown huge',
		"CALL create_items(0, '(emb) WITH (maintain_on_insert = off)'); CALL add(1, 800)",
		"SELECT FROM ivf_maintain('idx')", 'old.needs_maintenance AND NOT new.needs_maintenance' ],
	[ 'VACUUM with new origins',
		"CALL create_items(400, '$graph'); $far", 'VACUUM items', 'old.origins = 1 AND new.origins = 2' ],
	[ 'an update that prunes its list',
		"CALL create_items(60, '(emb, id)'); $churn", 'UPDATE items SET id = -id, emb = emb + emb WHERE id = 2',
		'new.tail_rows = 0 AND new.rows < old.rows' ],
	[ 'stretching the codes',
		"CALL create_items(400, '$graph'); $flatten; CALL add(401, 402)", $calibrate,
		"old.tail_rows > 0 AND new.tail_rows = 0 AND new.router = 'hnsw'" ],
	[ 'calibrating with kept queries',
		"CALL create_items(1300, '(emb)')", "SELECT FROM ivf_calibrate('idx', test_queries(60, 16))",
		'old.format_version = 1 AND new.format_version = 2' ],
	[ 'dropping the stretch',
		"CALL create_items(400, '$keyed'); $flatten; $calibrate; CALL add(401, 402)",
		"SELECT FROM ivf_calibrate('idx', NULL)", 'old.tail_rows > 0 AND new.tail_rows = 0' ]);

# Prints "t", and "t" again once more work and a VACUUM have tidied up.
my $verify = q{
	SET ivf.fault_at = 0;
	SELECT is_sound('idx');
	CALL add(2901, 2940);
	VACUUM (INDEX_CLEANUP on) items;
	SELECT is_sound('idx') AND leaked_bytes = 0 AND rows = (SELECT count(*) FROM items)
	FROM ivf_info('idx');};

sub count_points
{
	my ($name, $start, $command, $effect) = @_;
	my ($points, $done) = split /\n/, sql($node, qq{
		$start;
		CREATE TEMP TABLE old AS SELECT * FROM ivf_info('idx');
		SET ivf.fault_at = 0;
		$command;
		SHOW ivf.fault_points;
		SELECT $effect FROM old, ivf_info('idx') new}) =~ s/^\n//r;

	is($done, 't', "$name has $points fault points");
	return $points;
}

sub sample
{
	my ($points, $most) = @_;
	my $stride = $points / length_of_run($most, $points);
	my $phase = rand;

	return 1 .. $points if $stride <= 1;
	return map { 1 + int(($_ + $phase) * $stride) } 0 .. $most - 1;
}

# A cancel at the last points may come too late.
sub try_errors
{
	my ($name, $start, $command, $fault, $code, @points) = @_;
	my $script = join '', map {
		qq{$start;
		SET ivf.fault = $fault;
		SET ivf.fault_at = $_;
		$command;
		\\echo point $_ :SQLSTATE
		$verify\n}
	} @points;
	my (undef, $out, $errors) = $node->psql('postgres', $script, on_error_stop => 0);
	my $late = $fault eq 'cancel' ? '|00000' : '';
	my @bad = grep { $out !~ /^point $_ (?:$code$late)\nt\nt$/m } @points;

	ok(!@bad && $out =~ /$code/, "$name: $fault at " . @points . ' points')
	  or diag("failed at @bad\n$errors");
	return;
}

sub try_crashes
{
	my ($name, $start, $command, @points) = @_;
	my $lost_connection = 2;
	my @bad;

	foreach my $point (@points)
	{
		my $offset = -s $node->logfile;

		sql($node, "$start; CHECKPOINT");
		$node->psql('postgres', "SET ivf.fault_at = $point; $command") == $lost_connection
		  or die "$name did not reach point $point";
		await_restart($node, $offset);
		push @bad, $point if sql($node, $verify) ne "t\nt";
	}
	is("@bad", '', "$name: crash at " . @points . ' points');
	return;
}

srand(seed());
foreach my $case (@cases)
{
	my ($name, $start, $command) = @$case;
	my $points = count_points(@$case);
	my $most = $start =~ /2100/ ? 2 : 8;

	try_errors($name, $start, $command, disk_full => 53100, sample($points, $most));
	try_errors($name, $start, $command, cancel => 57014, sample($points, $most / 2 + 1));
	try_crashes($name, $start, $command, sample($points, 2));
}

done_testing();
