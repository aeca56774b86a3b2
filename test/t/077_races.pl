# What happens between the parts of an insert, and under an old snapshot.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use Test::More;

my $node = start_primary('enable_seqscan = off', 'jit = off');
plan skip_all => 'the library was built without -DVECX_FAULTS' unless has_faults($node);
sql($node, 'CREATE TABLE items (id int, emb vector(16));'
	  . add_rows('items', 1, 50)
	  . 'CREATE INDEX items_ivf ON items USING ivf (emb)');

my $search = q{SELECT cardinality(index_rows('items_ivf',
	'SELECT id FROM items ORDER BY emb <-> $1 LIMIT 99', test_vector(-1, 16)));};
my ($one, $two) = map { $node->background_psql('postgres', on_error_stop => 0) } 1, 2;

# The SQLSTATE with which the last of some commands ends.
sub state_after
{
	my ($session, $commands) = @_;
	my $state = $session->query("$commands;\n\\echo :SQLSTATE\n");

	$session->{stderr} = '';
	return substr $state, -5;
}

# One searches while the other's row has passed the server's check, and is not listed yet.
$one->query_safe('SELECT pg_advisory_lock(0); BEGIN ISOLATION LEVEL SERIALIZABLE');
$two->query_safe("BEGIN ISOLATION LEVEL SERIALIZABLE; $search SET ivf.fault = pause");
$two->query_until(qr/begun/, "\\echo begun\n" . add_rows('items', 51, 51) . "\n");
$node->poll_query_until('postgres', 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted')
  or die 'the insert did not pause';
is($one->query_safe($search), 50, 'the search misses the row');
$one->query_safe('SELECT pg_advisory_unlock(0)');
is(state_after($two, 'COMMIT'), '00000', 'its writer commits');
is(state_after($one, add_rows('items', 52, 52) =~ s/;$//r), '40001', 'so the reader may not write');
state_after($one, 'ROLLBACK');

# The index has the new version of a HOT-updated row, and the snapshot sees the old.
sql($node, q{
	CREATE TABLE updated WITH (fillfactor = 20) AS
	SELECT i AS id, CASE WHEN i > 1 THEN test_vector(i, 64) END AS emb FROM generate_series(1, 20) i});
$one->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql($node, q{
	UPDATE updated SET emb = test_vector(1, 64) WHERE id = 1;
	CREATE INDEX updated_ivf ON updated USING ivf (emb) WITH (store = int8)});
foreach my $function (qw(ivf_recall ivf_check))
{
	is(state_after($one, "SAVEPOINT s; SELECT $function('updated_ivf')"),
		'40001', "$function() refuses a snapshot older than the index");
	state_after($one, 'ROLLBACK TO s');
}
$_->quit foreach $one, $two;

done_testing();
