# Borrowed vectors: races with VACUUM, faults, a standby, and damage.
#
# The short run tries an evenly spread sample of the fault points.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('restart_after_crash = on', 'fsync = off', 'jit = off',
	'client_min_messages = warning', 'wal_consistency_checking = generic', 'wal_keep_size = 1GB');
plan skip_all => 'the library was built without -DVECX_FAULTS' unless has_faults($node);

# At 500 dimensions some lenders have two fragments.
sql($node, slurp_file('test/lib/damage.sql') . q{
	CREATE TABLE stock AS
	SELECT i AS id, 0 AS tag, test_vector(i, 500, 5) AS emb FROM generate_series(1, 60) i;

	CREATE PROCEDURE create_items() LANGUAGE plpgsql AS $$
	BEGIN
		DROP TABLE IF EXISTS items;
		CREATE TABLE items (LIKE stock);
		ALTER TABLE items ALTER emb SET STORAGE plain;
		INSERT INTO items SELECT * FROM stock WHERE id <= 30;
		CREATE INDEX idx ON items USING ivf (emb, tag, id);
	END $$;});
my $standby = start_standby($node);

my $vacuum = 'VACUUM (INDEX_CLEANUP on) items';
my $update = 'UPDATE items SET tag = tag + 1';
my $sound = "SELECT is_sound('idx')";
my $row_bytes = "SELECT row_bytes FROM ivf_info('idx')";
my ($holder, $paused) = map { $node->background_psql('postgres') } 1, 2;

# Runs a command up to its first pause point, then some SQL, and then the rest.
sub interleave
{
	my ($command, $meanwhile) = @_;

	$holder->query_safe('SELECT pg_advisory_lock(0)');
	$paused->query_safe('SET ivf.fault = pause');
	$paused->query_until(qr/begun/, "\\echo begun\n$command;\n");
	$node->poll_query_until('postgres', 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted')
	  or die "$command did not pause";
	sql($node, $meanwhile);
	$holder->query_safe('SELECT pg_advisory_unlock(0)');
	$paused->query_safe('SELECT 1');
	return;
}

# The twin is a deleted row, so that VACUUM can remove it under the update.
sql($node, 'CALL create_items(); DELETE FROM items WHERE id = 1');
interleave('UPDATE items SET emb = test_vector(1, 500, 5) WHERE id = 30', $vacuum);
is(sql($node, "SELECT format_version, rows FROM ivf_info('idx')"),
	'2|30', 'an update finds a twin that VACUUM then removes');
is(sql($node, $sound), 't', 'so it stores its vector in full');
is(sql($node, "DELETE FROM items; $vacuum; $row_bytes"), 0, 'and the unused stub goes with the row');

# The first pass has seen the stubs of the first update, but not of the second.
sql($node, "CALL create_items(); $update");
interleave($vacuum, $update);
is(sql($node, $sound), 't', 'stubs made between the passes keep their lenders');
is(sql($node, "$vacuum; $sound"), 't', 'also when the stubs before them have gone');
catch_up($node, $standby);
is(sql($standby, $sound), 't', 'a standby reads borrowed vectors');

# A cursor has the addresses of old versions, which become orphans on pages of
# the table that are all visible.  Row 1 is the nearest, and is not updated.
# The first VACUUM makes the visibility map, which the cursor would not notice.
sql($node, "CALL create_items(); $vacuum; $update WHERE id > 1");
my $ids = 'SELECT id FROM items ORDER BY emb <-> (SELECT test_vector(1, 500, 5))';
$holder->query_safe('SET enable_seqscan = off; SET enable_sort = off; BEGIN');
like($holder->query_safe("EXPLAIN $ids"), qr/Index Only Scan using idx/, 'an index-only scan');
$holder->query_safe("DECLARE c CURSOR FOR $ids; FETCH 1 FROM c");
sql($node, $vacuum);
is( $holder->query_safe('FETCH ALL FROM c'),
	sql($node, "SET enable_indexscan = off; SET enable_indexonlyscan = off; $ids OFFSET 1"),
	'does not return an orphan');
$_->quit foreach $holder, $paused;

# Each has a start, and the command that fails.  The sweep has lenders to mark,
# orphans to keep and to remove, and stubs to remove.
my @cases = (
	[ 'an update', 'CALL create_items()', "$update WHERE id <= 2" ],
	[ 'a sweep',
		"CALL create_items(); $update WHERE id <= 15; $vacuum;
		 DELETE FROM items WHERE id % 4 = 0; $update WHERE id > 10", $vacuum ]);

# Prints "t" at once, "t" after heap TIDs are reused, and 0 for an empty table.
my $verify = qq{
	SET ivf.fault_at = 0;
	$sound;
	$update WHERE id % 3 = 0;
	$vacuum;
	INSERT INTO items SELECT * FROM stock WHERE id > 30;
	DELETE FROM items WHERE id > 45;
	$vacuum;
	$sound;
	DELETE FROM items;
	$vacuum;
	$row_bytes;};

sub sample
{
	my ($points, $most) = @_;
	my $stride = $points / length_of_run($most, $points);
	my $phase = rand;

	return 1 .. $points if $stride <= 1;
	return map { 1 + int(($_ + $phase) * $stride) } 0 .. $most - 1;
}

# A cancel at the last points may come too late.
sub try_cancels
{
	my ($name, $start, $command, @points) = @_;
	my $script = join '', map {
		qq{$start;
		SET ivf.fault = cancel;
		SET ivf.fault_at = $_;
		$command;
		\\echo point $_ :SQLSTATE
		$verify\n}
	} @points;
	my (undef, $out, $errors) = $node->psql('postgres', $script, on_error_stop => 0);
	my @bad = grep { $out !~ /^point $_ (?:57014|00000)\nt\nt\n0$/m } @points;

	ok(!@bad && $out =~ /57014/, "$name: cancel at " . @points . ' points')
	  or diag("failed at @bad\n$out\n$errors");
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
		push @bad, $point if sql($node, $verify) ne "t\nt\n0";
	}
	is("@bad", '', "$name: crash at " . @points . ' points');
	return;
}

srand(seed());
foreach my $case (@cases)
{
	my ($name, $start, $command) = @$case;
	my $points = sql($node, "$start; SET ivf.fault_at = 0; $command; SHOW ivf.fault_points");

	try_cancels(@$case, sample($points, 12));
	try_crashes(@$case, sample($points, 4));
}

sql($node, "CALL create_items(); $update; $vacuum; $update WHERE id <= 10");
catch_up($node, $standby);
is(sql($standby, $sound), 't', 'the standby has replayed all that to the same pages');
$standby->stop;

# Damage is not logged, so the standby has stopped.  See src/store/rows.h for
# the offsets within a fragment, and src/store/meta.h for that of the features.
sql($node, qq{
	CALL create_items(); $update WHERE id = 1; $vacuum; CALL save('idx');
	CREATE TABLE fragments AS
	SELECT block, line, at, get_byte(page, at + 19) >> 6 AS kind
	FROM saved, generate_series(24, word_at(page, 12) - 4, 4) line,
		LATERAL (SELECT word_at(page, line) & 32767) AS item (at)
	WHERE saved.kind = 6 AND at > 0});
is(sql($node, 'SELECT array_agg(kind ORDER BY kind) FROM fragments WHERE kind > 0'),
	'{1,3}', 'there is one stub and one orphan');

# Flips bits of one byte, at a place that a query gives as (block, at).
sub flip
{
	my ($place, $bits) = @_;

	sql($node, qq{
		CALL restore('idx');
		SELECT swap_page('idx', block, set_byte(page, at, get_byte(page, at) # $bits))
		FROM ($place) AS place (block, at) JOIN saved USING (block)});
	return;
}

sub in_fragment
{
	my ($kind, $offset) = @_;
	return "SELECT block, at + $offset FROM fragments WHERE kind = $kind ORDER BY 1, 2 LIMIT 1";
}

my ($full, $stub, $orphan) = (0, 1, 3);
my $line_length = "SELECT block, line + 2 FROM fragments WHERE kind = $stub";
foreach my $damage (
	[ "a lender's block beyond the file", in_fragment($stub, 20), 0x40 ],
	[ "a lender's offset", in_fragment($stub, 24), 0x03 ],
	[ "a lender's heap TID", in_fragment($stub, 30), 0x02 ],
	[ "a lender's CRC", in_fragment($stub, 32), 0x01 ],
	[ 'a loan that is too short', in_fragment($stub, 36), 0x08 ],
	[ 'a loan that is too long', in_fragment($stub, 39), 0xFF ],
	[ "a stub's own value", in_fragment($stub, 41), 0x04 ],
	[ 'a stub that passes for a full row', in_fragment($stub, 19), 0x40 ],
	[ 'a stub that is cut short', $line_length, 0x40 + 0x10 ],
	[ 'a borrowed element', in_fragment($orphan, 100), 0x01 ],
	[ 'a lender that passes for a stub', in_fragment($orphan, 19), 0x80 ],
	[ 'an orphan with a valid entry', in_fragment($full, 19), 0xC0 ],
	[ 'a missing feature bit', 'SELECT 0, 24 + 352', 0x04 ])
{
	my ($name, $place, $bits) = @$damage;

	flip($place, $bits);
	like(error_of($node, "SELECT ivf_check('idx')"), qr/XX002/, "ivf_check finds $name");
	like(
		error_of($node, "SET enable_sort = off; SELECT count(*) FROM ($ids) AS found; $vacuum"),
		qr/\A\z|XX002/, 'and a search and a VACUUM survive it');
}
is(sql($node, "CALL restore('idx'); $sound"), 't', 'the index is sound without the damage');

done_testing();
