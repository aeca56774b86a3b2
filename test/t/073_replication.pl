# Point-in-time recovery, and logical replication in text and in binary.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Cluster;
use Test::More;

my $primary = start_primary('wal_level = logical', 'fsync = off');
my $table = 'CREATE TABLE items (id int PRIMARY KEY, emb vector(16), half halfvec)';
my $index = 'CREATE INDEX idx ON items USING ivf (emb)';
my $digest = "SELECT count(*), md5(string_agg(vector_send(emb) || coalesce(halfvec_send(half), ''), '' ORDER BY id)) FROM items";

$primary->enable_archiving;
$primary->restart;
sql($primary, "$table; $index;" . add_rows('items', 1, 500) . q{
	INSERT INTO items VALUES (0, '[-0,1e-45,3.4028235e38,0.1,1,1,1,1,1,1,1,1,1,1,1,1]'), (-1, NULL);
	CREATE PUBLICATION everything FOR TABLE items});
$primary->backup('base');

my $subscriber = PostgreSQL::Test::Cluster->new('subscriber');
$subscriber->init_from_backup($primary, 'base');
$subscriber->append_conf('postgresql.conf', 'archive_mode = off');
$subscriber->start;
sql($subscriber, 'DROP PUBLICATION everything');

my $next = 501;
foreach my $binary (qw(false true))
{
	sql($subscriber, qq{
		TRUNCATE items;
		CREATE SUBSCRIPTION follower CONNECTION '@{[ $primary->connstr('postgres') =~ s/'//gr ]}'
			PUBLICATION everything WITH (binary = $binary)});
	$subscriber->wait_for_subscription_sync($primary, 'follower');
	sql($primary, add_rows('items', $next, $next + 499) . qq{
		UPDATE items SET emb = test_vector(id + $next, 16), half = test_vector(id, 3) WHERE id % 7 = 1;
		DELETE FROM items WHERE id % 11 = 1});
	$next += 500;
	$primary->wait_for_catchup('follower');
	is(sql($subscriber, $digest), sql($primary, $digest), "binary = $binary: the same bits");
	is(sql($subscriber, "SELECT is_sound('idx')"), 't', "binary = $binary: a sound index");
	sql($subscriber, 'DROP SUBSCRIPTION follower');
}
$subscriber->stop;

# The target is among the records of a retraining.
my $wanted = sql($primary, $digest);
my $target = sql($primary, q{
	SELECT pg_current_wal_insert_lsn() AS start \gset
	SELECT ivf_compute_centroids('idx') \gset
	SELECT :'start'::pg_lsn + div(pg_current_wal_insert_lsn() - :'start', 2)});
my $segment = sql($primary, 'DELETE FROM items; SELECT pg_walfile_name(pg_switch_wal())');
$primary->poll_query_until('postgres', "SELECT last_archived_wal >= '$segment' FROM pg_stat_archiver")
  or die 'the WAL is not archived';

my $restored = PostgreSQL::Test::Cluster->new('restored');
$restored->init_from_backup($primary, 'base', has_restoring => 1, standby => 0);
$restored->append_conf('postgresql.conf',
	"recovery_target_lsn = '$target'\nrecovery_target_action = promote\narchive_mode = off");
$restored->start;
$restored->poll_query_until('postgres', 'SELECT NOT pg_is_in_recovery()') or die 'no promotion';

my $state = "SELECT is_sound('idx'), leaked_bytes > 0 FROM ivf_info('idx')";
is(sql($restored, $digest), $wanted, 'recovery stops at its target');
is(sql($restored, $state), 't|t', 'the index is sound in the middle of a step');
is(sql($restored, add_rows('items', $next, $next + 299) . "VACUUM items; $state"),
	't|f', 'and goes on from there');

done_testing();
