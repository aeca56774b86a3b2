# Mutated text and binary input, judged by parsers that are written here.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_primary('fsync = off', 'log_min_messages = log', 'log_min_error_statement = panic');
my $count = length_of_run(3000, 200_000);
my @pieces = (split(//, q{0123456789+-.eE,,[](){}"'x  }), "\t", "\n", "\xff", 'inf', 'nan', '1e38', 'e-50', '0' x 40);

sub pick { return $_[ rand @_ ]; }

sub mutate
{
	my ($bytes, $piece) = @_;

	substr($bytes, rand(length($bytes) + 1), pick(0, 1, 1, 2)) = pick('', $piece->(), $piece->())
	  foreach 1 .. pick(0, 1, 1, 2, 5);
	return $bytes;
}

sub some_numbers { return map { (rand() - 0.5) * 10**pick(0, 0, 3, -20, 38) } 0 .. rand 4; }

sub some_literal
{
	my $quote = pick('', '', '', '"');
	return sprintf pick('[%s]', '[%s]', '{%s}', '(%s)', '%s'),
	  join pick(',', ', ', ' '), map { "$quote$_$quote" } some_numbers();
}

# Each returns the binary form of what must be accepted, or else nothing.
sub judge_words
{
	my ($bytes, $width, $exponent) = @_;
	my ($dims, $reserved, @words) = unpack $width == 4 ? 'n n N*' : 'n*', $bytes;

	return if length($bytes) < 4 + $width || length($bytes) != 4 + $width * $dims || $reserved;
	return if grep { ($_ & $exponent) == $exponent } @words;
	return $bytes;
}

sub judge_binary { return judge_words($_[0], 4, 0xff << 23); }
sub judge_halves { return judge_words($_[0], 2, 0x1f << 10); }

sub judge_text
{
	my ($text) = @_;
	my $number = qr/[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?/ai;
	my $item = qr/$number|"\s*$number\s*"|'\s*$number\s*'/a;
	my $list = qr/\s*$item(?:(?:\s*,\s*$item)*|(?:\s+$item)*)\s*/a;
	my @numbers = $text =~ /$number/g;

	return if $text !~ /\A\s*(?:\[$list\]|\{$list\}|\($list\)|\(\s*$item\s*,\s*\)|$list)\s*\z/a;
	return judge_binary(pack 'n n f>*', scalar @numbers, 0, @numbers);
}

# Negative zero, which Perl reads as zero, is tested elsewhere.
sub canonical { return join ' ', map { $_ == 0x80000000 ? 0 : $_ } unpack '(N)* n*', $_[0] // ''; }

# Runs statements that each print a vector in hexadecimal or fail.
sub fuzz
{
	my ($name, $judge, $inputs, $statement) = @_;
	my $script = $node->basedir . "/$name.sql";
	my (@wrong, $accepted);

	append_to_file($script, join '', map { $statement->($_) . "\n\\echo =:SQLSTATE\n" } keys @$inputs);
	my (undef, $out) = $node->psql('postgres', "\\i $script", on_error_stop => 0);

	foreach my $input (@$inputs)
	{
		my ($hex, $code) = $out =~ /\G\n?(?:\\x(\w+)\n)?=(\w{5})/gc ? ($1, $2) : die 'no answer';

		$accepted++ if $code eq '00000';
		push @wrong, unpack('H*', $input) . ": $code"
		  if canonical(pack 'H*', $hex // '') ne canonical(scalar $judge->($input))
		  || $code !~ /^(?:00000|22...|08P01|54000)$/;
	}
	is("@wrong[ 0 .. ($#wrong < 4 ? $#wrong : 4) ]", '', "$name: the same verdicts and values");
	ok($accepted > @$inputs / 10 && $accepted < @$inputs * 0.9, "$name: $accepted are accepted");
	return;
}

srand(seed());

# strtof() also reads hexadecimal numbers.
my @texts = grep { !/0x/ }
  map { mutate(some_literal(), sub { pick(@pieces) }) } 1 .. $count;
fuzz(text => \&judge_text, \@texts, sub {
	sprintf "SELECT vector_send(convert_from('\\x%s', 'LATIN1')::vector);", unpack 'H*', $texts[ $_[0] ];
});

my %binary = (
	vector => [ \&judge_binary, sub { map { pack 'f>', $_ } some_numbers() } ],
	halfvec => [ \&judge_halves, sub { map { pack 'n', rand 65536 } 0 .. rand 4 } ]);

foreach my $type (sort keys %binary)
{
	my ($judge, $elements) = @{ $binary{$type} };
	my @values = map {
		my @some = $elements->();
		mutate(pack('n n (a*)*', scalar @some, 0, @some), sub { chr pick(0, 1, 0x7f, 0xff, rand 256) });
	} 1 .. $count / 6;

	sql($node, "CREATE UNLOGGED TABLE ${type}s (emb $type)");
	fuzz($type => $judge, \@values, sub {
		my $file = $node->basedir . "/$type$_[0].copy";

		append_to_file($file, "PGCOPY\n\377\r\n\0" . pack('N N n N/a* n', 0, 0, 1, $values[ $_[0] ], 0xffff));
		return "COPY ${type}s FROM '$file' (FORMAT binary) \\; DELETE FROM ${type}s RETURNING ${type}_send(emb);";
	});
}

done_testing();
