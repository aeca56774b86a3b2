# pg_dump and pg_restore keep vectors bit for bit, and index options.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use Test::More;

my $node = start_primary('fsync = off', 'extra_float_digits = -3');

sql($node, 'CREATE DATABASE source');
$node->safe_psql('source', q{
	CREATE SCHEMA elsewhere;
	CREATE EXTENSION vecx SCHEMA elsewhere;
	SET search_path = public, elsewhere;
	SELECT setseed(0.5);
	CREATE TABLE items (id int, tenant text, emb vector(4)) PARTITION BY HASH (id);
	CREATE TABLE even PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE odd PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO items
	SELECT i, i % 3, ARRAY[random(), -random() / 3, 10 ^ (random() * 80 - 44), i]
	FROM generate_series(1, 1000) i;
	INSERT INTO items VALUES (0, NULL, '[-0,1e-45,3.4028235e38,1.1754942e-38]'), (-1, '', NULL);

	CREATE INDEX ON items USING ivf (emb vector_cosine_ops, tenant ivf_partition_ops) INCLUDE (id)
		WITH (nlist = 7, quantizer = pq, pq_m = 2, store = int8, router = hnsw, m = 5,
			  ef_construction = 9, recall_target = 0.975, nprobe = 2, oversample = 3,
			  ef_search = 11, max_scan_rows = 5000);
	CREATE INDEX ON odd USING ivf (((emb::real[])[1:2]::vector(2))) WHERE id > 9;
	ALTER INDEX odd_emb_idx SET (recall_target = 0.5);
	CREATE TABLE halves AS
	SELECT i AS id, ARRAY[random(), -(10 ^ (random() * 12 - 7.2))]::halfvec(2) AS emb
	FROM generate_series(1, 1000) i UNION ALL SELECT 0, '[-0,65504]';
	CREATE VIEW nearest AS SELECT id FROM odd ORDER BY emb <=> '[1,2,3,4]' LIMIT 3});

my $contents = q{
	SELECT md5(string_agg(elsewhere.vector_send(emb), '' ORDER BY id)) FROM items;
	SELECT md5(string_agg(elsewhere.halfvec_send(emb), '' ORDER BY id)) FROM halves;
	SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY indexname;
	SELECT count(elsewhere.ivf_check(c.oid)) FROM pg_class c JOIN pg_am am ON am.oid = relam
	WHERE amname = 'ivf' AND relkind = 'i';
	SET ivf.recall_target = 1;
	TABLE nearest};
my $wanted = $node->safe_psql('source', $contents);
my $dump = $node->basedir . '/dump';

like($wanted, qr/ef_search='11'.*recall_target='0.5'.*^3$/ms, 'the source has its options');

$node->command_ok([ 'pg_dump', '--no-sync', '-Fd', '-j2', '-f', $dump, 'source' ], 'pg_dump -j');
sql($node, 'CREATE DATABASE parallel; CREATE DATABASE plain');
$node->command_ok([ 'pg_restore', '--exit-on-error', '-j3', '-d', 'parallel', $dump ],
	'pg_restore -j');
is($node->safe_psql('parallel', $contents), $wanted, 'all is as it was');

$node->command_ok([ 'pg_dump', '--no-sync', '--inserts', '-f', "$dump.sql", 'source' ], 'plain SQL');
$node->safe_psql('plain', "\\i $dump.sql");
is($node->safe_psql('plain', $contents), $wanted, 'and so it is from that');

SKIP:
{
	skip 'the server lacks pgvector', 3
	  unless sql($node, "SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'");

	my $search = "SELECT id FROM items ORDER BY emb <=> '[1,2]' LIMIT 3";

	sql($node, 'CREATE DATABASE theirs; CREATE DATABASE again');
	$node->safe_psql('theirs', q{
		CREATE EXTENSION vector;
		CREATE SCHEMA vecx;
		CREATE EXTENSION vecx SCHEMA vecx;
		CREATE EXTENSION vecx_pgvector;
		CREATE TABLE items AS SELECT i AS id, ARRAY[1, i]::vector(2) AS emb FROM generate_series(1, 99) i;
		CREATE INDEX idx ON items USING ivf (emb vector_cosine_ops, id ivf_partition_ops)});
	$node->command_ok([ 'pg_dump', '--no-sync', '-Fc', '-f', "$dump.theirs", 'theirs' ],
		"a dump with pgvector's type");
	$node->command_ok([ 'pg_restore', '--exit-on-error', '-j3', '-d', 'again', "$dump.theirs" ],
		'is restored');
	like($node->safe_psql('again', "SET enable_sort = off; EXPLAIN $search; $search"),
		qr/using idx.*^2\n3\n4$/ms, 'with its index');
}

done_testing();
