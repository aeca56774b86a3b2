# An index ages under a random mix of write patterns.  After each round of them and one
# VACUUM, its recall, pages a query and size are compared with those of a rebuild.
#
# VECX_SEED fixes the mix.  Timeouts and concurrent writers still differ between runs.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use List::Util qw(max min shuffle);
use PostgreSQL::Test::Utils;
use Test::More;

my $rounds = length_of_run(2, 30);
my $rows = length_of_run(6000, 20000);
my $batch = $rows / 8;

my $node = start_primary('fsync = off', 'client_min_messages = warning', 'jit = off',
	'shared_buffers = 128MB', 'max_connections = 40', 'max_parallel_maintenance_workers = 0');
sql($node, slurp_file('test/lib/ageing.sql'));
srand(seed());

sub pick { return $_[ rand @_ ]; }

sub run_sql
{
	my ($commands) = @_;
	return sql($node, sprintf "SELECT setseed(%f);\n%s", rand, $commands);
}

# Statements that a timeout may cancel, but which must not fail otherwise.
sub under_timeout
{
	my ($milliseconds, $commands) = @_;
	my (undef, undef, $errors) = $node->psql('postgres',
		"SET statement_timeout = $milliseconds;\n$commands", on_error_stop => 0);
	my @others = grep { /ERROR|FATAL|PANIC/ && !/statement timeout/ } split /\n/, $errors;

	die "@others" if @others;
	return;
}

sub many_writers
{
	my $script = $node->basedir . '/insert.sql';
	my $clients = pick(16, 32);

	append_to_file($script, 'CALL add_items(10);') unless -e $script;
	system_or_bail('pgbench', '--no-vacuum', "--client=$clients", "--file=$script",
		'--transactions=' . int(2 * $batch / $clients / 10), $node->connstr('postgres'));
	return;
}

my %patterns = (
	'a bulk load' => "CALL add_items($batch)",
	'a load on one topic' => "CALL add_items($batch, topics => 1)",
	'a drift to new topics' =>
	  "UPDATE world SET first_topic = first_topic + 20; CALL add_items(2 * $batch, sorted => true)",
	'a load that is rolled back' => "BEGIN; CALL add_items($batch); ROLLBACK",
	'a distant population' => "CALL add_items($batch, far => true)",
	'its removal' => 'DELETE FROM items WHERE is_far',
	'scattered deletes' => 'DELETE FROM items WHERE random() < 0.1',
	'new vectors for old rows' =>
	  'UPDATE items SET emb = embed(-id - visits, id, is_far), visits = 0 WHERE random() < 0.15',
	'updates of another column' => sub {
		run_sql('UPDATE items SET visits = visits + 1 WHERE random() < ' . pick(0.05, 0.3, 1));
	},
	'such updates, rolled back' =>
	  'BEGIN; UPDATE items SET visits = visits + 1 WHERE random() < 0.2; ROLLBACK',
	'a hot row' => "CALL update_one_row($batch)",
	'a change of scale and place' => sub {
		my $scale = pick(0.01, 1, 100);
		run_sql(sprintf 'CALL move_world(%f, %f)', $scale, $scale * pick(0, 3, 200));
	},
	'many writers' => \&many_writers,
	'inserts under a short timeout' => sub { under_timeout(pick(3, 20), "CALL add_items(1);\n" x $batch); },
	'a load without maintenance' => "ALTER INDEX idx SET (maintain_on_insert = off);
		CALL add_items(2 * $batch); ALTER INDEX idx RESET (maintain_on_insert)",
	'ivf_maintain()' => "SELECT ivf_maintain('idx')",
	'a VACUUM' => 'VACUUM items',
	'a VACUUM that skips the indexes' => 'VACUUM (INDEX_CLEANUP off) items',
	'a VACUUM that is cancelled' => sub { under_timeout(pick(5, 20, 80), 'VACUUM items;'); },
	'a crash' => sub { crash($node); });

# Each pattern comes once before any comes again, so the short form has them all.
my $per_round = keys(%patterns) / 2;
my @deck;
my $most_rows = 0;

sub age
{
	my ($name) = @_;
	my $pattern = $patterns{$name};

	note($name);
	ref $pattern ? $pattern->() : run_sql($pattern);
	$most_rows = max($most_rows, sql($node, "SELECT rows FROM ivf_info('idx')"));
	return sql($node, 'SELECT searches_are_exact() FROM mean_work(queries(10))') eq 't';
}

run_sql("CALL add_items($rows)");
foreach my $round (1 .. $rounds)
{
	@deck = shuffle(sort keys %patterns) unless @deck;
	my @wrong = grep { !age($_) } splice @deck, 0, $per_round;
	is("@wrong", '', "round $round: exact searches agree with a sequential scan after each pattern");
	is(sql($node, "SELECT is_sound('idx')"), 't', "round $round: the index is whole");

	run_sql("CALL keep_newest($rows); VACUUM items");
	is( sql($node, "SELECT is_sound('idx'), needs_maintenance, leaked_bytes,
			rows = (SELECT count(*) FROM items) FROM ivf_info('idx')"),
		't|f|0|t', "round $round: one VACUUM leaves nothing to do");

	my ($recall, $pages, undef, $used, $file) = split /\|/, sql($node, 'SELECT * FROM figures()');
	my $borrowed = sql($node, 'SELECT avg((visits > 0)::int) FROM items');
	my ($new_recall, $new_pages, $new_reranked, $new_size) =
	  split /\|/, sql($node, 'BEGIN; REINDEX INDEX idx; SELECT * FROM figures(); ROLLBACK');

	ok($recall >= min(0.93, $new_recall - 0.02),
		sprintf 'round %d: recall %.3f, and %.3f after REINDEX', $round, $recall, $new_recall);

	# To re-rank a row that borrows its vector takes one more page.
	ok($pages < 1.5 * ($new_pages + $borrowed * $new_reranked),
		sprintf 'round %d: %.2f times the %d pages after REINDEX, with %d%% of the vectors borrowed',
		$round, $pages / $new_pages, $new_pages, 100 * $borrowed);

	# Up to three quarters of the rows have just gone, and left row pages partly empty.
	ok($used < 2 * $new_size, sprintf 'round %d: %.2f times its size in use', $round, $used / $new_size);

	# The file never shrinks, but it must not grow beyond what its most entries need.
	ok($file < 1.5 * $new_size * $most_rows / $rows,
		sprintf 'round %d: a file of %.2f times that size, which has held %.2f times the rows',
		$round, $file / $new_size, $most_rows / $rows);
}

done_testing();
