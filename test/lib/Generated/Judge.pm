# Judges a query's rows by its reference: the exact result without the LIMIT.
#
# Nothing here compares sort keys by size.  Rows of the reference with equal keys
# form a *tier*, and a row is in order if its tier is not before the last row's.
# So NULL, NaN and every direction sort as the server sorts them.
#
# A function that judges dies with a message if the rows are wrong.

package Generated::Judge;

use strict;
use warnings FATAL => 'all';

use Exporter 'import';
use List::Util qw(first max min);

our @EXPORT = qw(read_reference judge judge_pages);

# Zero has two spellings, and a tie may show either.
sub unsigned { return index($_[0], '-0') < 0 ? $_[0] : $_[0] =~ s/(?<![^,])-0(?![^,])/0/gr; }

# Returns the lines of each search of a batch, by probe.  A lone search is probe 0.
sub by_probe
{
	my ($query, $lines) = @_;
	return { 0 => $lines } unless $query->{limits};

	my %lists = map { $_ => [] } keys %{ $query->{limits} };
	foreach my $line (@$lines)
	{
		my ($probe, $rest) = split /,/, $line, 2;
		push @{ $lists{$probe} }, $rest;
	}
	return \%lists;
}

# For each probe: the tier at each place, and the tiers in which each row occurs.
sub read_reference
{
	my ($query, $lines) = @_;
	my $lists = by_probe($query, $lines);
	my $pattern = qr/^(.*)((?:,[^,]*){$query->{keys}})$/;

	foreach my $list (values %$lists)
	{
		my ($tier, $last, @tiers, %tiers_of) = (0, '');

		foreach my $line (@$list)
		{
			my ($row, $keys) = unsigned($line) =~ $pattern;

			$tier++ if $keys ne $last;
			$last = $keys;
			push @tiers, $tier;
			push @{ $tiers_of{$row} }, $tier;
		}
		$list = { tiers => \@tiers, tiers_of => \%tiers_of };
	}
	return $lists;
}

# Returns the tier of each row, and matches no row of the reference twice.  A row
# that hides its keys may be in several tiers, and takes the first that will do.
sub tiers_of_rows
{
	my ($rows, $reference, $wanted) = @_;
	my (%left, @tiers);

	foreach my $i (keys @$rows)
	{
		my $row = $rows->[$i];
		my $which = 'row ' . ($i + 1) . " ($row)";
		my $left = $left{$row} //= [ @{ $reference->{tiers_of}{$row} // die "$which is not a true row\n" } ];

		die "$which comes too often\n" unless @$left;
		my $floor = $tiers[-1] // 0;
		my $at = (first { $left->[$_] == ($wanted->[$i] // -1) && $left->[$_] >= $floor } keys @$left)
		  // (first { $left->[$_] >= $floor } keys @$left) // die "$which is out of order\n";

		push @tiers, splice @$left, $at, 1;
	}
	return @tiers;
}

# The tiers of SQL's own answer.
sub cut
{
	my ($tiers, $offset, $limit, $ties) = @_;
	my $end = min(scalar @$tiers, $offset + ($limit // @$tiers));

	$end++ while $ties && $limit && $end < @$tiers && $tiers->[$end] == $tiers->[ $end - 1 ];
	return @$tiers[ $offset .. $end - 1 ];
}

sub judge_count
{
	my ($tiers, $available, $limit, $ties, $may_be_short) = @_;
	my $count = min($available, $limit // $available);

	return if @$tiers == $count || ($may_be_short && @$tiers < $count);
	return if $ties && $count && @$tiers > $count && $tiers->[-1] == $tiers->[ $count - 1 ];
	die 'there are ' . @$tiers . " rows, not $count\n";
}

# A window over the chosen rows numbers them as if there were no others.
sub judge_numbers
{
	my ($function, $tiers, $numbers) = @_;
	my (%wanted, %found, %rank, %dense_rank);

	foreach my $i (keys @$tiers)
	{
		my $tier = $tiers->[$i];

		$rank{$tier} //= $i + 1;
		$dense_rank{$tier} //= scalar keys %rank;
		my %number = (row_number => $i + 1, rank => $rank{$tier}, dense_rank => $dense_rank{$tier});
		push @{ $wanted{$tier} }, $number{$function};
		push @{ $found{$tier} }, $numbers->[$i];
	}
	foreach my $tier (@$tiers)
	{
		my $wanted = delete $wanted{$tier} // next;
		my @found = sort { $a <=> $b } @{ $found{$tier} };

		die "$function() gives @found, not @$wanted\n" if "@found" ne "@$wanted";
	}
	return;
}

# Returns a verdict; see judge().
sub judge_search
{
	my ($query, $lines, $limit, $exact, $reference, $chunks) = @_;
	my @rows = map { unsigned($_) } @$lines;
	my @numbers = $query->{numbered} ? map { s/,(\d+)$// && $1 } @rows : ();
	my @wanted = cut($reference->{tiers}, $query->{offset}, $limit, $query->{ties});

	$exact ||= $query->{exact} || !defined $limit;

	# A search that misses a doc's best chunk may give the doc with another.
	my $by_chunks = $chunks && !$exact;
	my @tiers = $by_chunks ? tiers_of_rows(\@rows, $chunks, []) : tiers_of_rows(\@rows, $reference, \@wanted);
	if ($by_chunks)
	{
		my %seen;
		$seen{$_}++ && die "doc $_ comes twice\n" foreach map { /^([^,]*)/ } @rows;
	}

	judge_count(\@tiers, max(0, @{ $reference->{tiers} } - $query->{offset}),
		$limit, $query->{ties}, $query->{may_be_short} && !$exact);
	judge_numbers($query->{numbered}, \@tiers, \@numbers) if $query->{numbered};

	my $differs = !$by_chunks && "@tiers" ne "@wanted";
	return { differs => $differs, wanted => scalar @wanted, found => min(scalar @tiers, scalar @wanted) }
	  unless $differs && $exact;

	my $place = first { ($tiers[$_] // -1) != ($wanted[$_] // -1) } 0 .. max($#tiers, $#wanted);
	die 'the answer is not exact from row ' . ($place + 1) . " on\n";
}

# With $exact, the rows must be SQL's own.  Returns a verdict: whether the choice
# "differs" from SQL's, how many rows SQL "wanted", and how many were "found".
sub judge
{
	my ($query, $lines, $exact, $reference, $chunks) = @_;
	my $lists = by_probe($query, $lines);
	my $limits = $query->{limits} // { 0 => $query->{limit} };
	my %total = (differs => 0, wanted => 0, found => 0);

	foreach my $probe (sort keys %$lists)
	{
		my $verdict = eval {
			judge_search($query, $lists->{$probe}, $limits->{$probe}, $exact,
				$reference->{$probe}, $chunks && $chunks->{$probe});
		} or die $query->{limits} ? "for probe $probe, $@" : $@;

		$total{$_} += $verdict->{$_} foreach keys %total;
	}
	return \%total;
}

# Each page is sorted by itself, so only as a set are the pages one longer result.
sub judge_pages
{
	my ($whole, @pages) = @_;
	my %left = map { $_ => 1 } @$whole;
	my (%seen, @extra);

	foreach my $row (map { @$_ } @pages)
	{
		die "the pages repeat ($row)\n" if $seen{$row}++;
		delete $left{$row} or push @extra, $row;
	}
	die 'the pages skip (' . (sort keys %left)[0] . ")\n" if %left;
	die "only the pages have ($extra[0])\n" if @extra;
	return;
}

1;
