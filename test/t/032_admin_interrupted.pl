# Changing the centroids is all or nothing under a cancel or a crash.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use Test::More;

# The WAL writer must not flush what a command has not.
my $node = start_primary('wal_writer_delay = 10s', 'wal_writer_flush_after = 1GB',
	'bgwriter_lru_maxpages = 0');
sql($node, 'CREATE TABLE items (id int, emb vector(16));'
	  . add_rows('items', 1, 700) . q{
	CREATE INDEX items_ivf ON items USING ivf (emb);
	CREATE TABLE imported AS SELECT test_queries(1500, 16) AS centroids;});

sub centroids { return sql($node, "SELECT md5(centroids_of('items_ivf')::text)"); }
sub is_sound { return sql($node, "SELECT is_sound('items_ivf')") eq 't'; }
sub leaked { return sql($node, "SELECT leaked_bytes FROM ivf_info('items_ivf')"); }

my $import = "SELECT ivf_set_centroids('items_ivf', centroids) FROM imported";

# Cancels a call ever later, until it has taken effect or $enough says so.
sub cancel_repeatedly
{
	my ($call, $enough) = @_;
	my $before = centroids();

	for (my $timeout = 1;; $timeout *= 2)
	{
		my $error = error_of($node, "SET statement_timeout = $timeout; $call");

		die $error unless $error =~ /^$|57014/;
		die "unsound after $timeout ms" unless is_sound();
		return 0 if $error eq '' || centroids() ne $before;
		return 1 if $enough && $enough->();
	}
}

# So many lists take most of the call to write.
sub cancel_while_writing
{
	foreach (1 .. 10)
	{
		return 1 if cancel_repeatedly($import, sub { leaked() > 0 });
		sql($node, "SELECT ivf_compute_centroids('items_ivf'); VACUUM items");
	}
	return 0;
}

ok(cancel_while_writing(), 'a cancel among the new lists leaves the old centroids');
flush_wal($node);
crash($node);
ok(is_sound() && leaked() > 0, 'and so does a crash');

sql($node, add_rows('items', 701, 1000));
ok(is_sound(), 'the next step takes back the unfinished one');
sql($node, 'VACUUM items');
ok(is_sound() && leaked() == 0, 'VACUUM frees its pages');

my $state = "SELECT lists > 1, centroids_pinned FROM ivf_info('items_ivf')";
foreach my $case (
	[ "SELECT ivf_clear_centroids('items_ivf')", 'f|t' ],
	[ "SELECT ivf_compute_centroids('items_ivf')", 't|f' ])
{
	cancel_repeatedly($case->[0]);
	is(sql($node, $state), $case->[1], "whole after any cancel: $case->[0]");
}

flush_wal($node);
sql($node, "SELECT ivf_clear_centroids('items_ivf')");
crash($node);
is(sql($node, $state), 'f|t', 'a committed change outlasts a crash');

done_testing();
