# A function on a partitioned index, while partitions come and go.

use strict;
use warnings FATAL => 'all';

use IPC::Run;
use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('fsync = off');

# Partition n has 10^n rows, so a total tells which were counted.
sql($node, q{
	CREATE TABLE items (id int, emb vector(16)) PARTITION BY RANGE (id);
	CREATE TABLE nested PARTITION OF items FOR VALUES FROM (1) TO (112) PARTITION BY RANGE (id);
	CREATE TABLE part_0 PARTITION OF nested FOR VALUES FROM (1) TO (2);
	CREATE TABLE part_1 PARTITION OF nested FOR VALUES FROM (2) TO (12);
	CREATE TABLE part_2 PARTITION OF nested FOR VALUES FROM (12) TO (112);
	CREATE TABLE part_3 PARTITION OF items FOR VALUES FROM (112) TO (1112);
	CREATE INDEX items_ivf ON items USING ivf (emb);
} . add_rows('items', 1, 1111));

my $count = "SELECT rows FROM ivf_info('items_ivf')";

# Starts psql on some commands.  It runs until finish().
sub start_session
{
	my ($name, $sql) = @_;
	my $session = { in => "$sql;\n", out => '' };

	$session->{process} = IPC::Run::start(
		[ 'psql', '-XAtq', '-d', $node->connstr('postgres') . " application_name=$name" ],
		\$session->{in}, \$session->{out}, '2>&1',
		IPC::Run::timeout($PostgreSQL::Test::Utils::timeout_default));
	$session->{process}->pump while length $session->{in};
	return $session;
}

sub await
{
	my ($name, $condition) = @_;

	$node->poll_query_until('postgres',
		"SELECT count(*) > 0 FROM pg_stat_activity WHERE application_name = '$name' AND $condition")
	  or die "$name never came to $condition";
	return;
}

sub finish
{
	my ($session, $sql) = @_;

	$session->{in} .= $sql // '';
	$session->{process}->finish;
	chomp $session->{out};
	return $session->{out};
}

# The result of a query that has to wait for a command to commit.
sub result_behind
{
	my ($command, $query) = @_;
	my $writer = start_session('writer', "BEGIN; $command");

	await('writer', "state = 'idle in transaction' AND backend_xid IS NOT NULL");
	my $reader = start_session('reader', $query);
	await('reader', "wait_event_type = 'Lock'");
	finish($writer, "COMMIT;\n");
	return finish($reader);
}

is(result_behind('REINDEX INDEX part_2_emb_idx', $count), 1111, 'a part is rebuilt');
is(result_behind('DROP TABLE part_0', $count), 1110, 'a partition is dropped');
is(result_behind('ALTER TABLE nested DETACH PARTITION part_1', $count), 1100, 'or detached');

# Here the index of the partition is still attached, but queries pass over it.
my $old = start_session('old', 'BEGIN; SELECT count(*) FROM items');
await('old', "state = 'idle in transaction' AND query ~ 'count'");
my $detach = start_session('detach', 'ALTER TABLE items DETACH PARTITION part_3 CONCURRENTLY');
await('detach', "wait_event_type = 'Lock'");
is(sql($node, "$count; SELECT count(*) FROM items"), "100\n100", 'or is being detached concurrently');
finish($old);
is(finish($detach), '', 'which then ends');

# The new index is there, but is neither valid nor attached yet.
$old = start_session('old', 'BEGIN; LOCK part_2 IN ROW EXCLUSIVE MODE');
await('old', "state = 'idle in transaction' AND query ~ 'LOCK'");
my $reindex = start_session('reindex', 'REINDEX INDEX CONCURRENTLY part_2_emb_idx');
await('reindex', "wait_event_type = 'Lock'");
is(sql($node, "SELECT ivf_check('items_ivf'); $count"), "\n100", 'a part is being rebuilt concurrently');
finish($old);
is(finish($reindex) . sql($node, $count), 100, 'and has been');

sql($node, (grep { /pg_partition_tree/ } sql_blocks('docs/operations.md'))[0] =~ s/docs_idx/items_ivf/r);
is(sql($node, "SELECT recall_target FROM ivf_info('items_ivf')"), 0.99, "the manual's way alters the parts");

like(result_behind('DROP INDEX items_ivf', $count), qr/does not exist/, 'the parent is dropped');

done_testing();
