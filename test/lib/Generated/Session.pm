# A psql that stays connected, since one for each statement would take too long.
#
# It keeps the statements of its last transaction, to show how to repeat a fault.

package Generated::Session;

use strict;
use warnings FATAL => 'all';

use IPC::Open3;

# The settings, each as for SET, hold in every transaction.
sub new
{
	my ($class, $node, @settings) = @_;
	my $self = bless { settings => \@settings }, $class;

	# With these options a row looks like the text of a record, without its parentheses.
	$self->{pid} = open3($self->{in}, $self->{out}, undef,
		$node->installed_command('psql'), '-XAtq', '-F', ',', '-d', $node->connstr('postgres'));
	return $self;
}

# Returns the rows, each as a line.  Dies of an error or a warning.
sub run
{
	my ($self, $sql) = @_;
	my @lines;

	local $SIG{PIPE} = 'IGNORE';
	push @{ $self->{history} }, $sql;
	print { $self->{in} } "$sql;\n\\echo done\n";
	while (defined(my $line = readline $self->{out}))
	{
		chomp $line;
		if ($line eq 'done')
		{
			die join("\n", @lines) . "\n" if @lines && $lines[0] =~ /\b(?:ERROR|WARNING):/;
			return \@lines;
		}
		push @lines, $line;
	}
	$self->{lost} = 1;
	die join("\n", 'the connection is lost', @lines) . "\n";
}

# Calls the function in a transaction, as the role, and returns its results.
sub transaction
{
	my ($self, $role, $settings, $function) = @_;

	$self->{history} = [];
	$self->run(join '; ', (map { "SET $_" } @{ $self->{settings} }, @$settings, "ROLE $role"), 'BEGIN');

	my @results = eval { $function->() };
	my $error = $@;

	$self->run('ROLLBACK; DISCARD ALL') unless $self->{lost};
	die $error if $error;
	return @results;
}

sub history { return join '', map { "$_;\n" } @{ $_[0]{history} }; }

sub lost { return $_[0]{lost}; }

sub quit
{
	my ($self) = @_;

	close $self->{in};
	waitpid $self->{pid}, 0;
	return;
}

1;
