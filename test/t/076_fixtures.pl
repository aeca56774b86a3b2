# Stored indexes of each format version open, whole.

use strict;
use warnings FATAL => 'all';

use Archive::Tar;
use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('fsync = off');
plan skip_all => 'the fixtures are little-endian, with 8 kB pages'
  if pack('S', 1) ne "\1\0" || sql($node, 'SHOW block_size') != 8192;

foreach my $script (glob 'test/fixtures/format-*.sql')
{
	my ($version) = $script =~ /(\d+)\.sql$/;
	my $database = "format_$version";
	my @stored = Archive::Tar->new($script =~ s/sql$/tar.gz/r)->get_files;

	sql($node, "CREATE DATABASE $database");
	$node->safe_psql($database, "CREATE EXTENSION vecx;\n\\i $script");
	my %paths = map {
		$_->name => $node->safe_psql($database, "SELECT pg_relation_filepath('@{[ $_->name ]}')")
	} @stored;

	# The LSNs are another server's.
	$node->stop;
	foreach my $index (@stored)
	{
		my $file = $node->data_dir . '/' . $paths{ $index->name };

		unlink $file, "${file}_fsm";
		append_to_file($file, join '', map { "\0" x 8 . $_ } unpack '(x8 a8184)*', $index->get_content);
	}
	$node->start;

	is( scalar @stored,
		$node->safe_psql($database, "SELECT count(*) FROM pg_indexes WHERE indexdef ~ 'USING ivf'"),
		"format $version has all its indexes");
	is(($node->psql($database, '\i test/fixtures/whole.sql'))[2], '', 'and they are whole');
}

done_testing();
