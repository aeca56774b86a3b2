# An approximate search that stands still, so that the index can change under it.
#
# A cursor will not do for that.  With a LIMIT, its first FETCH runs the whole
# search; without one, it is exact and opens every list at once.  So the query
# has "WHERE turnstile()", which waits at a chosen row for an advisory lock that
# another session, the "keeper", holds.

package PausedSearch;

use strict;
use warnings FATAL => 'all';

use IvfTest;

my $first_stop = 2;

sub create_turnstile
{
	my ($primary) = @_;

	sql($primary, qq{
		CREATE FUNCTION turnstile() RETURNS boolean LANGUAGE plpgsql AS \$\$
		DECLARE
			place int := current_setting('test.rows')::int + 1;
		BEGIN
			PERFORM set_config('test.rows', place::text, false);
			IF place = $first_stop THEN
				PERFORM set_config('test.codes', codes_scanned::text, false) FROM ivf_last_scan();
			END IF;
			PERFORM pg_advisory_lock(pg_backend_pid(), place);
			RETURN pg_advisory_unlock(pg_backend_pid(), place);
		END \$\$});
	return;
}

# Runs a query in a new session, as far as its scan's second row.  The keeper is
# a background_psql of the same server, and may keep many searches.
sub start
{
	my ($class, $node, $keeper, $settings, $query) = @_;
	my $session = $node->background_psql('postgres');
	my $self = bless { session => $session, keeper => $keeper, stop => $first_stop }, $class;

	$self->{pid} = $session->query_safe("$settings; SET test.rows = 0; SELECT pg_backend_pid()");
	$self->{plan} = $session->query_safe("EXPLAIN (COSTS OFF) $query");
	$keeper->query_safe("SELECT pg_advisory_lock($self->{pid}, $first_stop)");
	$session->query_until(qr/started\n/, "\\echo started\n$query;\n");
	$self->await_stop;
	return $self;
}

sub plan { return $_[0]{plan}; }

sub await_stop
{
	my ($self) = @_;

	$self->{keeper}->query_safe(qq{
		DO \$\$ BEGIN
			WHILE NOT EXISTS (SELECT FROM pg_locks WHERE pid = $self->{pid} AND objid = $self->{stop} AND NOT granted) LOOP
				PERFORM pg_sleep(0.01);
			END LOOP;
		END \$\$});
	return;
}

# Lets the scan give so many more rows, which it must have.
sub advance
{
	my ($self, $rows) = @_;
	my ($pid, $old) = @$self{qw(pid stop)};

	$self->{stop} += $rows;
	$self->{keeper}->query_safe("SELECT pg_advisory_lock($pid, $self->{stop}); SELECT pg_advisory_unlock($pid, $old)");
	$self->await_stop;
	return;
}

# Returns how many codes the search had scanned when it first stopped, and its rows.
sub finish
{
	my ($self) = @_;

	$self->{keeper}->query_safe("SELECT pg_advisory_unlock($self->{pid}, $self->{stop})");

	# The query's output is still unread, and comes first.
	my @lines = split ' ', $self->{session}->query_safe('SHOW test.codes');
	my $codes = pop @lines;

	$self->{session}->quit;
	return $codes, @lines;
}

1;
