# kill -9 of a backend at random moments under load.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use Load;
use Test::More;
use Time::HiRes 'sleep';

my $node = start_primary('restart_after_crash = on', 'max_wal_size = 64MB', 'fsync = off');
my $kills = length_of_run(3, 200);
my @bad;

prepare_load($node);
srand(seed());
foreach my $round (1 .. $kills)
{
	my $offset = -s $node->logfile;
	my $load = start_load($node, 4, '--time=600', %MIX);

	# Parallel workers, and the connection that pgbench only tries, end by themselves.
	my $clients = "FROM pg_stat_activity
		WHERE application_name = 'load' AND backend_type = 'client backend' AND query <> ''";

	$node->poll_query_until('postgres', "SELECT count(*) = 4 $clients") or die 'no load';
	my @pids = split /\n/, sql($node, "SELECT pid $clients");

	sleep(rand 0.8);
	kill('KILL', $pids[ rand @pids ]) or die "a client has ended: ${ $load->{output} }";
	await_restart($node, $offset);
	$load->{run}->finish;

	sql($node, 'CALL drop_leftovers()');
	push @bad, $round if ${ $load->{output} } =~ /ERROR/ || !is_whole($node);
}
is("@bad", '', "whole after each of $kills kills");
cmp_ok(sql($node, 'SELECT max(id) FROM items'), '>', 600, 'rows were committed meanwhile');
tidy_ok($node);

done_testing();
