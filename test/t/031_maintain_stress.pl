# Writers, VACUUM, retraining and searches at once, with a crash in the middle.
#
# VECX_STRESS_LENGTH (transactions a client) and VECX_STRESS_SEED
# make a longer or another run.

use strict;
use warnings FATAL => 'all';

use IPC::Run;
use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $length = $ENV{VECX_STRESS_LENGTH} // 50;
my $seed = $ENV{VECX_STRESS_SEED} // 1;

my $primary = start_primary('max_wal_size = 256MB', 'wal_keep_size = 1GB');
sql($primary, q{
	CREATE SEQUENCE ids;
	CREATE TABLE items (id bigint, tenant int, emb vector(16)) WITH (vacuum_truncate = off);
	CREATE INDEX ON items (id);
	CREATE INDEX plain ON items USING ivf (emb) INCLUDE (id);
	CREATE INDEX keyed ON items USING ivf (emb vector_cosine_ops, tenant ivf_partition_ops);

	-- The clusters drift as the ids grow.
	CREATE PROCEDURE add_items(n int) LANGUAGE sql AS $$
		INSERT INTO items
		SELECT i, greatest(i % 40, 20),
			CASE WHEN i % 50 <> 0 THEN test_vector(i, 16, 11, 0.6, (i / 1000)::int) END
		FROM (SELECT nextval('ids') FROM generate_series(1, n)) AS new (i)
	$$;
	CALL add_items(600);

	-- The caller's transaction gives both sides one snapshot.  With nprobe, the
	-- first search opens lists as it goes, and so meets some that are gone.
	CREATE PROCEDURE compare(index regclass, operator text, filter text, q vector)
	LANGUAGE plpgsql SET enable_sort = off SET ivf.nprobe = 1 SET ivf.recall_target = 0.95 AS $$
	DECLARE
		query text := format('FROM items WHERE %s ORDER BY emb %s $1', filter, operator);
	BEGIN
		ASSERT same_rows_as_exact(index, format('SELECT id %s LIMIT 1000000', query), q),
			'a row is missing or repeated';
		SET LOCAL ivf.nprobe = 0;
		SET LOCAL ivf.recall_target = 1;
		ASSERT same_as_exact(index, format('SELECT emb %s $1 %s LIMIT 20', operator, query), q),
			'an exact search is wrong';
	END $$;});
my $standby = start_standby($primary, 'hot_standby_feedback = on');

my %scripts = (
	insert => 'CALL add_items(60);',
	rollback => 'BEGIN; CALL add_items(30); ROLLBACK;',
	update => q{
		\set id random(0, 30)
		UPDATE items SET emb = test_vector(-id - :id, 16), tenant = :id WHERE id IN
			(SELECT id FROM items WHERE id % 31 = :id LIMIT 20 FOR UPDATE SKIP LOCKED);},
	delete => q{
		\set skip random(300, 3000)
		DELETE FROM items WHERE id IN
			(SELECT id FROM items WHERE id < (SELECT id FROM items ORDER BY id DESC OFFSET :skip LIMIT 1)
			 LIMIT 400 FOR UPDATE SKIP LOCKED);},
	vacuum => 'VACUUM (INDEX_CLEANUP on, SKIP_LOCKED) items;',
	centroids => q{
		\set kind random(0, 11)
		SELECT CASE :kind / 2
			WHEN 0 THEN ivf_set_centroids(index, test_queries(5, 16))
			WHEN 1 THEN ivf_clear_centroids(index)
			ELSE ivf_compute_centroids(index) END
		FROM (SELECT (ARRAY['plain', 'keyed'])[:kind % 2 + 1]::regclass) AS chosen (index);},
	search => q{
		\set q random(1, 1000)
		BEGIN ISOLATION LEVEL REPEATABLE READ;
		CALL compare('plain', '<->', 'true', test_vector(-:q, 16));
		CALL compare('keyed', '<=>', 'tenant <= 20 + :q % 20', test_vector(-:q, 16));
		COMMIT;},
	check => "SELECT ivf_check('plain'), ivf_check('keyed'), ivf_info('plain'), ivf_centroids('keyed');");
my %file = map { $_ => $primary->basedir . "/$_.sql" } keys %scripts;
append_to_file($file{$_}, $scripts{$_}) foreach keys %scripts;

sub start_load
{
	my ($node, $clients, $count, %weights) = @_;
	my $output = '';
	my @command = (
		'pgbench', '--no-vacuum', "--client=$clients", "--transactions=$count",
		'--random-seed=' . $seed++,
		(map { "--file=$file{$_}\@$weights{$_}" } sort keys %weights),
		$node->connstr('postgres'));

	return { run => IPC::Run::start(\@command, '>&', \$output), output => \$output };
}

sub load_ok
{
	my ($load, $name) = @_;
	ok($load->{run}->finish && ${ $load->{output} } =~ m{actually processed: (\d+)/\1\n}, $name)
	  or diag(${ $load->{output} });
	note(${ $load->{output} });
	return;
}

sub sound_ok
{
	my ($name) = @_;
	my $verify = q{
		SELECT is_sound('plain'), ivf_check('keyed');
		BEGIN ISOLATION LEVEL REPEATABLE READ;
		CALL compare('keyed', '<=>', 'true', test_vector(-1, 16));};

	catch_up($primary, $standby);
	is(sql($_, $verify), 't|', $_->name . " is sound $name") foreach $primary, $standby;
	return;
}

my %mix = (insert => 30, rollback => 6, update => 10, delete => 10,
	vacuum => 8, centroids => 1, search => 8, check => 2);

sub run_mix
{
	my ($name) = @_;
	my $writers = start_load($primary, 4, $length, %mix);
	my $readers = start_load($standby, 1, int($length / 4) + 1, search => 4, check => 1);

	load_ok($writers, "$name: the primary's load");
	load_ok($readers, "$name: the standby's searches");
	sound_ok("after the $name");
	return;
}

run_mix('first run');

my $goal = sql($primary, 'SELECT last_value + 1000 FROM ids');
my $doomed = start_load($primary, 4, 1_000_000, %mix);
$primary->poll_query_until(
	'postgres', qq{
	SELECT count(*) > 0 FROM pg_locks, ids
	WHERE locktype = 'page' AND mode = 'ExclusiveLock' AND last_value > $goal})
  or die 'the index is never maintained';
crash($primary);
$doomed->{run}->finish;
unlike(${ $doomed->{output} }, qr/ERROR/, 'no error before the crash');
sound_ok('after a crash');

run_mix('second run');

$standby->stop;
$primary->poll_query_until('postgres', 'SELECT count(*) = 0 FROM pg_stat_replication')
  or die 'the standby holds VACUUM back';
is( sql($primary, q{
		VACUUM (INDEX_CLEANUP on) items;
		SELECT bool_and(leaked_bytes = 0 AND rows = (SELECT count(*) FROM items))
		FROM unnest('{plain, keyed}'::regclass[]) index, ivf_info(index)}),
	't', 'VACUUM leaves no dead row and no leaked page');

done_testing();
