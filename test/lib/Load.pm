# A mixed load from pgbench on the table of load.sql.

package Load;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use IPC::Run;
use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw(prepare_load start_load load_ok is_whole tidy_ok %MIX);

# Advisory lock 1 keeps commands that name an index from one that replaces it.
sub alone
{
	my ($command) = @_;
	return qq{
		SELECT pg_try_advisory_lock(1) AS mine \\gset
		\\if :mine
			$command;
			SELECT pg_advisory_unlock(1);
		\\endif};
}

my %scripts = (
	insert => 'CALL add_items(60);',
	rollback => 'BEGIN; CALL add_items(30); ROLLBACK;',
	update => q{
		\set id random(0, 30)
		UPDATE items SET emb = test_vector(-id - :id, 16), tenant = :id WHERE id IN
			(SELECT id FROM items WHERE id % 31 = :id LIMIT 20 FOR UPDATE SKIP LOCKED);},
	retag => q{
		\set id random(0, 30)
		UPDATE items SET tenant = (tenant + 1) % 40 WHERE id IN
			(SELECT id FROM items WHERE id % 31 = :id LIMIT 40 FOR UPDATE SKIP LOCKED);},
	hot => q{
		\set q random(1, 1000)
		UPDATE items SET visits = visits + 1 WHERE id IN
			(SELECT id FROM items ORDER BY emb <-> test_vector(-:q, 16) LIMIT 20
			 FOR UPDATE SKIP LOCKED);},
	delete => q{
		\set skip random(300, 3000)
		DELETE FROM items WHERE id IN
			(SELECT id FROM items WHERE id < (SELECT id FROM items ORDER BY id DESC OFFSET :skip LIMIT 1)
			 LIMIT 400 FOR UPDATE SKIP LOCKED);},
	vacuum => 'VACUUM (INDEX_CLEANUP on, SKIP_LOCKED) items;',
	maintain => alone("SELECT ivf_maintain('wide'), ivf_maintain('plain')"),
	reindex => alone('REINDEX TABLE CONCURRENTLY items'),
	centroids => "\\set kind random(0, 11)\n" . alone(q{
		SELECT CASE :kind / 2
			WHEN 0 THEN ivf_set_centroids(index, test_queries(5, 16))
			WHEN 1 THEN ivf_clear_centroids(index)
			ELSE ivf_compute_centroids(index) END
		FROM (SELECT (ARRAY['plain', 'keyed'])[:kind % 2 + 1]::regclass) AS chosen (index)}),
	search => q{
		\set q random(1, 1000)
		BEGIN ISOLATION LEVEL REPEATABLE READ;
		CALL compare_all(:q);
		COMMIT;},
	check => 'CALL inspect();');

our %MIX = (insert => 30, rollback => 6, update => 10, retag => 10, hot => 6, delete => 10,
	vacuum => 8, maintain => 1, reindex => 1, centroids => 1, search => 8, check => 2);

my %files;
my $seed = seed() * 1000;

sub prepare_load
{
	my ($primary) = @_;

	sql($primary, slurp_file('test/lib/load.sql'));
	%files = map { $_ => $primary->basedir . "/$_.sql" } keys %scripts;
	append_to_file($files{$_}, $scripts{$_}) foreach keys %scripts;
	return;
}

# The length is pgbench's --transactions or --time.
sub start_load
{
	my ($node, $clients, $length, %weights) = @_;
	my $output = '';
	my @command = (
		'pgbench', '--no-vacuum', "--client=$clients", $length, '--random-seed=' . $seed++,
		(map { "--file=$files{$_}\@$weights{$_}" } sort keys %weights),
		$node->connstr('postgres') . ' application_name=load');

	return { run => IPC::Run::start(\@command, '>&', \$output), output => \$output };
}

# pgbench counts a deadlock as a failed transaction, and goes on.
sub load_ok
{
	my ($load, $name) = @_;

	ok($load->{run}->finish && ${ $load->{output} } =~ /^number of failed transactions: 0 /m, $name)
	  or diag(${ $load->{output} });
	note(${ $load->{output} } =~ /^(number of transactions actually.*)/m);
	return;
}

sub is_whole
{
	my ($node) = @_;

	return sql($node, q{
		SELECT is_sound('plain'), ivf_check('keyed'), ivf_check('wide');
		BEGIN ISOLATION LEVEL REPEATABLE READ;
		CALL compare('keyed', '<=>', 'id', 'true', test_vector(-1, 16));}) eq 't||';
}

sub tidy_ok
{
	my ($node) = @_;

	is( sql($node, q{
			VACUUM (INDEX_CLEANUP on) items;
			SELECT bool_and(leaked_bytes = 0 AND rows = (SELECT count(*) FROM items))
			FROM unnest('{plain, keyed, wide}'::regclass[]) index, ivf_info(index)}),
		't', 'VACUUM leaves no dead row and no leaked page');
	return;
}

1;
