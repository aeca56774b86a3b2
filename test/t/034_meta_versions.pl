# The meta page's version fields: which indexes of other releases are used,
# which are refused, and which are calibrated again.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('max_parallel_maintenance_workers = 0');
my $size = sql($node, 'SHOW block_size');

# Offsets in block 0, and formats for pack(); see IvfMeta in src/store/meta.h.
my %fields = (
	format => [ 24 + 4, 'L' ],
	rule => [ 24 + 347, 'C' ],
	least => [ 24 + 348, 'L' ],
	features => [ 24 + 352, 'Q' ],
	reserved => [ 24 + 488, 'Q' ],
	nkeys => [ 24 + 20, 'C' ],
	levels => [ 24 + 108, 'a80' ],
	trials => [ 24 + 384, 'C' ]);

# The fields that each index gets while the server is stopped.
my %indexes = (
	untouched => {},
	first_release => { least => 0, rule => 0 },
	newer_but_readable => { format => 99, reserved => 12345 },
	other_rule => { rule => 99 },

	# What release 0.1.0 calibrated on rows that come in near copies.
	first_trials => { trials => 0, levels => '' },

	# A newer format may give another meaning to a field such as nkeys.
	newer_format => { format => 99, least => 98, nkeys => 200 },
	newer_format_alone => { format => 99, least => 0 },
	newer_feature => { features => 1 << 40, nkeys => 200 },
	least_above_format => { least => 2**31 },
	no_format => { format => 0, least => 0 });

my %files;
sql($node, 'CREATE TABLE items (id int, emb vector(16));' . add_rows('items', 1, 6000));
foreach my $name (keys %indexes)
{
	$files{$name} = sql($node, "
		CREATE TABLE ${name}_rows AS TABLE items;
		CREATE INDEX $name ON ${name}_rows USING ivf (emb);
		SELECT pg_relation_filepath('$name')");
}

sub stored
{
	my ($name, $field) = @_;
	my ($offset, $format) = @{ $fields{$field} };

	sql($node, 'CHECKPOINT');
	return unpack "x$offset $format", slurp_file($node->data_dir . "/$files{$name}");
}

sub share_probed
{
	my ($name) = @_;
	return sql($node, "SELECT share_probed('$name', test_queries(20, 16))");
}

is(join(' ', map { stored('untouched', $_) } qw(format least features rule)),
	'1 1 0 1', 'a new index states its versions');

$node->stop;
while (my ($name, $values) = each %indexes)
{
	edit_pages(
		$node, $files{$name}, $size,
		sub {
			foreach my $field (keys %$values)
			{
				my ($offset, $format) = @{ $fields{$field} };
				my $bytes = pack $format, $values->{$field};

				substr($_[0], $offset, length $bytes) = $bytes;
			}
		});
}
$node->start;

my $calibrated = share_probed('untouched');
cmp_ok($calibrated, '<', 0.5, 'a calibrated search opens some of the lists');

foreach my $name (qw(first_release newer_but_readable))
{
	is(share_probed($name), $calibrated, "$name: its calibration is used");
	sql($node, add_rows("${name}_rows", 6001, 8000)
		  . "DELETE FROM ${name}_rows WHERE id % 3 = 0; VACUUM ${name}_rows");
	is(sql($node, "SELECT is_sound('$name')"), 't', "$name: it takes writes and VACUUM");
}
is(join(' ', map { stored('newer_but_readable', $_) } qw(format reserved)),
	'99 12345', "what a newer release wrote in the meta page is kept");

cmp_ok(share_probed('other_rule'), '==', 1, "another rule's calibration is not trusted");
sql($node, 'VACUUM other_rule_rows');
is(stored('other_rule', 'rule'), 1, 'VACUUM calibrates for this rule');
cmp_ok(share_probed('other_rule'), '<', 0.5, 'searches then open some of the lists');
cmp_ok(sql($node, "SELECT recall_at_ten('other_rule', test_queries(50, 16))"),
	'>=', 0.9, 'and have their recall');

my $misled = share_probed('first_trials');
cmp_ok($misled, '<', $calibrated, 'thresholds from older trials serve at first');
sql($node, 'VACUUM first_trials_rows');
cmp_ok(share_probed('first_trials'), '>', ($misled + $calibrated) / 2, 'VACUUM measures them again');
is(join(' ', map { stored('first_trials', $_) } qw(trials format)), '1 1', 'and leaves the format as it was');

my $newer = qr/0A000: index "\w+" was written by a newer release of vecx/;
my $damaged = qr/XX002: index "\w+" is damaged at block 0/;
my %errors = (
	newer_format => qr/$newer\nDETAIL: .* needs format version 98, .* up to 2\./,
	newer_format_alone => qr/$newer\nDETAIL: .* needs format version 99,/,
	newer_feature => qr/$newer\nDETAIL: .* needs features .*0x10000000000\b/,
	least_above_format => qr/$damaged\nDETAIL: .*format version is out of range/,
	no_format => qr/$damaged\nDETAIL: .*format version is out of range/);

foreach my $name (sort keys %errors)
{
	my %commands = (
		search => "SELECT recall_at_ten('$name', test_queries(1, 16))",
		insert => add_rows("${name}_rows", 0, 0),
		VACUUM => "VACUUM (INDEX_CLEANUP ON) ${name}_rows",
		ivf_info => "SELECT ivf_info('$name')",
		ivf_check => "SELECT ivf_check('$name')");

	like(error_of($node, $commands{$_}), qr/$errors{$name}.*\nHINT: .*REINDEX/, "$name: $_")
	  foreach sort keys %commands;
	is(sql($node, "REINDEX INDEX $name; SELECT is_sound('$name')"), 't', "$name: REINDEX mends it");
}

done_testing();
