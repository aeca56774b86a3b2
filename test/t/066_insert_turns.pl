# An insert does a bounded share of the maintenance, and inherits no failure.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('fsync = off', 'client_min_messages = warning',
	'max_parallel_maintenance_workers = 0', 'max_connections = 40');
plan skip_all => 'the library was built without -DVECX_FAULTS' unless has_faults($node);

sql($node, q{
	CREATE TABLE stock AS
	SELECT i AS id, test_vector(i, 16) AS emb FROM generate_series(1, 24000) i;
	CREATE INDEX ON stock (id);

	CREATE PROCEDURE create_items(rows int, options text DEFAULT 'nlist = 0')
	LANGUAGE plpgsql AS $$
	BEGIN
		DROP TABLE IF EXISTS items;
		CREATE TABLE items (id int, emb vector(16));
		INSERT INTO items SELECT * FROM stock WHERE id <= rows;
		EXECUTE format('CREATE INDEX idx ON items USING ivf (emb) WITH (%s)', options);
	END $$;

	-- Inserts rows one by one.  Returns the most index pages that one touched.
	CREATE FUNCTION feed(first int, last int) RETURNS bigint LANGUAGE plpgsql AS $$
	DECLARE
		item stock;
		pages bigint;
		most bigint := 0;
	BEGIN
		FOR item IN SELECT * FROM stock WHERE id BETWEEN first AND last ORDER BY id LOOP
			pages := pg_stat_get_xact_blocks_fetched('idx'::regclass);
			INSERT INTO items VALUES (item.id, item.emb);
			most := greatest(most, pg_stat_get_xact_blocks_fetched('idx'::regclass) - pages);
		END LOOP;
		RETURN most;
	END $$;

	-- Likewise, but cancels each insert that writes more than so many WAL
	-- records, as a client's timeout would.  Returns how many those were.
	CREATE FUNCTION feed_impatiently(first int, last int, records int) RETURNS int
	LANGUAGE plpgsql AS $$
	DECLARE
		item stock;
		failed int := 0;
	BEGIN
		SET LOCAL ivf.fault = cancel;
		FOR item IN SELECT * FROM stock WHERE id BETWEEN first AND last ORDER BY id LOOP
			BEGIN
				PERFORM set_config('ivf.fault_at', records::text, true);
				INSERT INTO items VALUES (item.id, item.emb);
				PERFORM set_config('ivf.fault_at', '0', true);
			EXCEPTION WHEN query_canceled THEN
				failed := failed + 1;
			END;
		END LOOP;
		RETURN failed;
	END $$;});

sub info { return sql($node, "SELECT $_[0] FROM ivf_info('idx')"); }
sub sound { return is(sql($node, "SELECT is_sound('idx')"), 't', 'and the index is whole'); }

# Every step has more than nine records, and no plain append has.
sql($node, 'CALL create_items(3000)');
my $failed = sql($node, 'SELECT feed_impatiently(3001, 9000, 9)');
ok($failed > 0 && $failed < 12, "$failed of 6000 inserts fail if no step can finish");
is(info('tail_rows > 5900 AND needs_maintenance'), 't', 'their work is left undone');
cmp_ok(sql($node, 'SELECT feed_impatiently(9001, 15000, 9)'), '<', 6, 'and then under 0.1% fail');
sound();
sql($node, 'VACUUM items');
is(info('backlog_rows = 0 AND leaked_bytes = 0 AND NOT needs_maintenance'), 't', 'VACUUM does it');
my $lists = info('lists');
sql($node, 'SELECT feed(15001, 24000)');
is(info("lists > $lists AND backlog_rows = 0"), 't', 'after which inserts take turns again');

sql($node, 'CALL create_items(60); SELECT feed(61, 91)');
is(sql($node, 'SELECT feed_impatiently(92, 92, 6)'), 1, 'one step is cancelled');
sql($node, 'SELECT feed(93, 3000)');
is(info('lists > 10 AND backlog_rows = 0'), 't', 'and inserts get over that without a VACUUM');

# The 32nd row of the tail is due to pack it.
my $late = 'INSERT INTO items SELECT stock.* FROM stock, pg_sleep(%s) WHERE id = %d';
sql($node, 'CALL create_items(60); SELECT feed(61, 91)');
sql($node, "SET statement_timeout = '5s';" . sprintf($late, 2.6, 92));
is(info('tail_rows'), 32, 'no step begins in the second half of a statement_timeout');
sql($node, "SET statement_timeout = '5s';" . sprintf($late, 0, 93));
is(info('tail_rows'), 0, 'but one does in the first');

# Training a codebook takes a single-row insert too long.
sql($node, "CALL create_items(1500, 'quantizer = pq'); SELECT feed(1501, 4000)");
is(info("rows_by_quantizer ? 'pq'"), 'f', 'single-row inserts train no codebook');
sql($node, 'VACUUM items');
is(info('rows_by_quantizer'), '{"pq": 4000}', 'VACUUM does, and uses it for all rows');
sound();

# A list has grown beyond what a turn may rewrite.
sql($node, q{
	CALL create_items(0, 'maintain_on_insert = off');
	INSERT INTO items SELECT * FROM stock WHERE id <= 5000;
	ALTER INDEX idx RESET (maintain_on_insert)});
cmp_ok(sql($node, 'SELECT feed(5001, 5100)'), '<', 30, 'an insert leaves a huge list alone');
sql($node, 'VACUUM items');
is(info('largest_list < 400 AND tail_rows = 0'), 't', 'and VACUUM splits it');

# So many rows arrive during a step.
sub pack_while_inserting
{
	my ($rows) = @_;
	my ($holder, $packer) = map { $node->background_psql('postgres') } 1, 2;

	sql($node, 'CALL create_items(60); SELECT feed(61, 91)');
	$holder->query_safe('SELECT pg_advisory_lock(1)');
	$packer->query_safe('SET ivf.fault = pause');
	$packer->query_until(qr/begun/, "\\echo begun\n" . add_rows('items', 92, 92) . "\n");
	$node->poll_query_until('postgres', 'SELECT count(*) = 1 FROM pg_locks WHERE NOT granted')
	  or die 'the step did not pause';

	# With maintenance on, these would sleep for the paused step.
	sql($node, "ALTER INDEX idx SET (maintain_on_insert = off);
		INSERT INTO items SELECT * FROM stock WHERE id BETWEEN 101 AND 100 + $rows");
	$holder->quit;
	$packer->query_safe('SELECT 1');
	$packer->quit;
	return info('tail_rows, leaked_bytes > 0');
}
is(pack_while_inserting(150), '150|f', 'a step moves the rows that came meanwhile');
sql($node, 'VACUUM items');
is(info('tail_rows'), 0, 'and tells VACUUM of the long tail');
is(pack_while_inserting(4200), '4232|t', 'but gives up if they are thousands');
sound();
sql($node, 'VACUUM items');
is(info('tail_rows, leaked_bytes, rows'), '0|0|4292', 'which VACUUM makes up for');

# More writers than processors.
sql($node, 'CALL create_items(0); CREATE TABLE worst (pages bigint)');
$node->pgbench('--no-vacuum --client 24 --transactions 1', 0, [qr{processed: 24/24}], [qr/^$/],
	'24 writers fill an index',
	{ writer => 'INSERT INTO worst SELECT feed(:client_id * 1000 + 1, :client_id * 1000 + 1000)' });
cmp_ok(sql($node, 'SELECT max(pages) FROM worst'), '<', 60000, 'none does unbounded work');
sound();
sql($node, 'VACUUM items');
my $codes = q{
	SELECT sum(codes_scanned)
	FROM unnest(test_queries(200, 16)) q,
		LATERAL (SELECT (ivf_last_scan()).* FROM index_rows('idx', nearest_query('idx', 10), q)
				 OFFSET 0) scan};
my $grown = sql($node, $codes);
cmp_ok($grown / sql($node, "REINDEX INDEX idx; $codes"),
	'<', 1.3, 'after one VACUUM, searches score about the codes of a rebuild');

# Writers that are faster than a step can move their rows, and go on until it commits.
sql($node, q{
	CALL create_items(2000, 'maintain_on_insert = off');
	CREATE TABLE finished ();
	CREATE PROCEDURE flood() LANGUAGE plpgsql AS $$
	BEGIN
		WHILE NOT EXISTS (SELECT FROM finished) AND (SELECT last_value FROM ids) < 3000000 LOOP
			INSERT INTO items SELECT nextval('ids'), emb FROM stock WHERE id % 20 = 0;
			COMMIT;
		END LOOP;
	END $$;
	CREATE SEQUENCE ids START 100000;});
my @writers = map { $node->background_psql('postgres') } 1 .. 6;
$_->query_until(qr/begun/, "\\echo begun\nCALL flood();\n") foreach @writers;
$node->poll_query_until('postgres', 'SELECT last_value > 110000 FROM ids') or die 'no rows came';
my $stepper = $node->background_psql('postgres');
$stepper->query_until(qr/begun/, "\\echo begun\nSELECT ivf_set_centroids('idx', test_queries(20, 16));\n");
$node->poll_query_until('postgres', "SELECT count(*) = 20 FROM ivf_centroids('idx')") or die 'no commit';
cmp_ok(sql($node, 'INSERT INTO finished DEFAULT VALUES; SELECT last_value FROM ids'),
	'<', 3000000, 'a step commits while writers outrun it');
$_->query_safe('SELECT 1'), $_->quit foreach @writers, $stepper;
is(error_of($node, "SELECT ivf_check('idx')"), '', 'and loses none of their rows');

done_testing();
