# VACUUM and ivf_maintain() do all that is due, and no more.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('fsync = off', 'client_min_messages = warning',
	'max_parallel_maintenance_workers = 0');

sql($node, q{
	CREATE TABLE stock AS
	SELECT i AS id, test_vector(i, 48, 100) AS emb FROM generate_series(1, 24000) i;
	CREATE INDEX ON stock (id);

	CREATE FUNCTION moved(v vector, scale float8, shift float8) RETURNS vector IMMUTABLE
	RETURN ARRAY(SELECT shift + scale * x FROM unnest(v::real[]) x)::vector;

	CREATE PROCEDURE create_items(source text, definition text DEFAULT '(emb)')
	LANGUAGE plpgsql AS $$
	BEGIN
		DROP TABLE IF EXISTS items;
		CREATE TABLE items (id int, emb vector(48));
		EXECUTE 'INSERT INTO items ' || source;
		EXECUTE 'CREATE INDEX idx ON items USING ivf ' || definition;
	END $$;

	-- The mean pages of a search near some of the rows, with their recall.
	CREATE FUNCTION cost(operator text, which text, OUT pages float8, OUT recall float8)
	LANGUAGE plpgsql SET enable_sort = off AS $$
	DECLARE
		query text := format('SELECT id FROM items ORDER BY emb %s $1 LIMIT 10', operator);
		queries vector[];
		q vector;
	BEGIN
		EXECUTE format('SELECT ARRAY(SELECT emb FROM items WHERE %s ORDER BY hashint4(id) LIMIT 60)',
			which) INTO queries;
		pages := 0;
		FOREACH q IN ARRAY queries LOOP
			PERFORM index_rows('idx', query, q);
			pages := pages + (ivf_last_scan()).pages_read / 60.0;
		END LOOP;
		recall := recall_of('idx', query, queries[1:30]);
	END $$;});

sub info { return sql($node, "SELECT $_[0] FROM ivf_info('idx')"); }
sub stock { return "SELECT * FROM stock WHERE id BETWEEN $_[0] AND $_[1]"; }

# Runs a VACUUM, and returns the pages that it visits as a share of the index.
sub vacuum_reads
{
	my $reads = q{
		SELECT FROM pg_stat_force_next_flush();
		SELECT pg_stat_get_blocks_fetched('idx'::regclass) * 8192.0 / pg_relation_size('idx');};
	my ($before, $after) = sql($node, "$reads VACUUM items; $reads") =~ /[\d.]+/g;

	return $after - $before;
}

# The start must leave the index unwell, and the cure make it as good as new.
sub check_cure
{
	my ($name, $start, %case) = @_;
	my $cost = sprintf q{SELECT * FROM cost('%s', '%s')}, $case{operator} // '<->',
	  $case{near} // 'true';

	sql($node, $start);
	my ($ill) = split /\|/, sql($node, $cost);
	is(info('needs_maintenance AND ' . ($case{sign} // 'true')), 't', "$name: ivf_info shows it");

	sql($node, $case{cure} // 'VACUUM items');
	my ($pages, $recall) = split /\|/, sql($node, $cost);
	is(sql($node, "SELECT ivf_check('idx'); SELECT needs_maintenance, leaked_bytes, backlog_rows
		FROM ivf_info('idx')") =~ s/^\n//r, 'f|0|0', "$name: and then no more");
	cmp_ok(vacuum_reads(), '<', 0.1, "$name: nor does VACUUM see more to do");

	my ($rebuilt) = split /\|/, sql($node, "REINDEX INDEX idx; $cost");
	ok($pages < 1.5 * $rebuilt && $ill > ($case{gain} // 2) * $pages && $recall >= 0.93,
		sprintf '%s: %d pages, then %d at recall %.2f; %d after REINDEX',
		$name, $ill, $pages, $recall, $rebuilt);
	return;
}

my $large = 'SELECT id, moved(emb, 30, 100) FROM stock WHERE id <= 6000';
my $normalize = 'UPDATE items SET emb = l2_normalize(emb)';
my $far = 'INSERT INTO items SELECT id, moved(emb, 1, 3000) FROM stock WHERE id > 20000';
my $manual = '(emb) WITH (maintain_on_insert = off)';

check_cure('normalizing', "CALL create_items('$large'); $normalize",
	sign => q{trial_rows_reranked > 1000 AND 'retraining' = ANY (maintenance_due)});
check_cure('normalizing, under the inner product',
	"CALL create_items('$large', '(emb vector_ip_ops)'); $normalize", operator => '<#>');
check_cure('test rows of another scale first',
	"CALL create_items('$large LIMIT 400'); INSERT INTO items " . stock(10001, 16000),
	near => 'id > 10000');
check_cure('a distant population, under the hnsw router',
	"CALL create_items('@{[stock(1, 4000)]}', '(emb) WITH (router = hnsw)'); $far",
	near => 'id > 20000', cure => "SELECT ivf_maintain('idx')");
is(info('origins'), 2, 'which has an origin of its own');
my $capped = '(emb) WITH (nlist = 50)';
check_cure('normalizing, with nlist reached', "CALL create_items('$large', '$capped'); $normalize");
check_cure('shrinking, with nlist reached',
	"CALL create_items('@{[stock(1, 6000)]}', '$capped'); UPDATE items SET emb = moved(emb, 0.1, 0)");
check_cure('a distant population, with nlist reached',
	"CALL create_items('@{[stock(1, 4000)]}', '$capped'); $far", near => 'id > 20000');
check_cure('one topic after another',
	"CALL create_items('@{[stock(1, 0)]}'); INSERT INTO items
	SELECT i, test_vector(i, 48, 1000, 0.3) FROM generate_series(1, 20000) i ORDER BY i % 1000, i",
	sign => 'misplaced_share > 0.01', gain => 0);
check_cure('maintain_on_insert = off',
	"CALL create_items('@{[stock(1, 0)]}', '$manual'); INSERT INTO items " . stock(1, 6000),
	sign => 'lists = 1 AND tail_rows = 6000 AND backlog_rows = 6000 AND NOT maintain_on_insert',
	cure => "SELECT ivf_maintain('idx')");
is(sql($node, "SELECT ivf_maintain('idx')"), 0, 'ivf_maintain() of a sound index makes no step');

# Single-row inserts leave the training of a codebook to VACUUM.
sql($node, "CALL create_items('@{[stock(1, 1000)]}', '(emb) WITH (quantizer = pq)');
	DO \$\$ BEGIN
		FOR i IN 1001..3500 LOOP INSERT INTO items SELECT * FROM stock WHERE id = i; END LOOP;
	END \$\$");
my $has_pq = "rows_by_quantizer ? 'pq', 'codebook' = ANY (maintenance_due)";
is(info($has_pq), 'f|t', 'ivf_info shows that a codebook is due');
sql($node, 'VACUUM items');
is(info($has_pq), 't|f', 'and VACUUM trains it');

# A retraining that cannot succeed, as its sort may not spill.
sql($node, "CALL create_items('@{[stock(1, 20000)]}'); $far");
my $starved = "SET maintenance_work_mem = '1MB'; SET temp_file_limit = 0; VACUUM FREEZE items";
is(join(' ', map { error_of($node, $starved) =~ /(53400|skipping)/ } 1 .. 5),
	'53400 53400 skipping 53400 skipping', 'a retraining that fails does not fail every VACUUM');
is(sql($node, "SELECT age(relfrozenxid) FROM pg_class WHERE relname = 'items'"), 0, 'so rows are frozen');
sql($node, "SELECT ivf_maintain('idx')");
is(info('needs_maintenance, origins'), 'f|2', 'ivf_maintain() makes up for it');

# Pinned centroids stay, however ill they suit the rows.
sql($node, "CALL create_items('@{[stock(1, 4000)]}');
	SELECT ivf_set_centroids('idx', ARRAY(SELECT centroid FROM ivf_centroids('idx')));
	CREATE TABLE pinned AS SELECT centroids_of('idx'); $far; VACUUM items");
is(sql($node, "SELECT centroids_of = centroids_of('idx') AND is_sound('idx') FROM pinned"),
	't', 'VACUUM leaves pinned centroids alone');

# All rows then end up in the sealed segments of one list, far from its centroid.
foreach my $metric ([ l2 => '<->' ], [ ip => '<#>' ])
{
	cmp_ok(
		sql($node, "CALL create_items('$large', '(emb vector_$metric->[0]_ops)');
			SELECT FROM ivf_set_centroids('idx', ARRAY(SELECT centroid FROM ivf_centroids('idx')));
			$normalize; VACUUM items; SELECT recall FROM cost('$metric->[1]', 'true')"),
		'>=', 0.93, "rows that have left pinned centroids keep their recall under $metric->[0]");
}

# A VACUUM with nothing to remove.
sql($node, "CALL create_items('@{[stock(1, 20000)]}')");
cmp_ok(vacuum_reads(), '<', 0.05, 'VACUUM reads little of a new index');
sql($node, 'INSERT INTO items ' . stock(20001, 24000));
vacuum_reads();
sql($node, add_rows('items', 30001, 30100) =~ s/16/48/r);
cmp_ok(vacuum_reads(), '<', 0.05, 'and of one that has grown');
is(sql($node, "SELECT reltuples BETWEEN 24000 AND 24200 FROM pg_class WHERE relname = 'idx'"), 't',
	'and still sets its statistics');
sql($node, 'DELETE FROM items WHERE id % 20 = 0');
cmp_ok(vacuum_reads(), '>', 1, 'but all of it if rows go');

SKIP:
{
	skip 'the library was built without -DVECX_FAULTS', 5 unless has_faults($node);
	like(
		error_of($node, "SET ivf.fault = cancel; SET ivf.fault_at = 300;
			SELECT ivf_compute_centroids('idx')"),
		qr/57014/, 'a step is cancelled');
	sql($node, "SELECT ivf_maintain('idx'); " . (add_rows('items', 31001, 33000) =~ s/16/48/r));
	cmp_ok(info('leaked_bytes'), '>', 0, 'its pages stay leaked through later steps');

	# This sets tidy_steps to started; see IvfMeta in src/store/meta.h.
	sql($node, slurp_file('test/lib/damage.sql') . "CALL save('idx');
		SELECT swap_page('idx', 0, overlay(page PLACING substr(page, 24 + 32 + 1, 8) FROM 24 + 432 + 1))
		FROM saved WHERE block = 0");
	like(error_of($node, "SELECT ivf_check('idx')"), qr/XX002: .*Pages have leaked/s,
		'ivf_check() reports a leak that VACUUM would not look for');
	sql($node, "CALL restore('idx')");
	vacuum_reads();
	is(info('leaked_bytes'), 0, 'until VACUUM sweeps');
	cmp_ok(vacuum_reads(), '<', 0.05, 'once');
}

# Replay does not tell the free space map of freed pages.
my $standby = start_standby($node);
sql($node, "SELECT ivf_compute_centroids('idx')");
catch_up($node, $standby);
my $health = "SELECT needs_maintenance, misplaced_share, trial_rows_reranked FROM ivf_info('idx')";
is(sql($standby, $health), sql($node, $health), 'a standby shows the same health');
like(error_of($standby, "SELECT ivf_maintain('idx')"), qr/25006/, 'and refuses ivf_maintain()');
$standby->promote;
$node->stop;
$node = $standby;
cmp_ok(vacuum_reads(), '>', 1, 'the first VACUUM after a promotion sweeps');
cmp_ok(vacuum_reads(), '<', 0.05, 'and the second does not');

done_testing();
