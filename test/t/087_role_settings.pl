# The ways in docs/operations.md to set ivf.recall_target without a superuser.

use strict;
use warnings FATAL => 'all';

use IvfTest;
use Test::More;

my $node = start_primary('fsync = off', 'enable_sort = off');
my ($recipe) = grep { /ALTER ROLE/ } sql_blocks('docs/operations.md');

sql($node, q{
	CREATE ROLE admin LOGIN CREATEROLE;
	ALTER DATABASE postgres OWNER TO admin;
	CREATE TABLE items (id int, emb vector(16));
	GRANT SELECT ON items TO PUBLIC;
	INSERT INTO items SELECT i, test_vector(i, 16, 1, 1) FROM generate_series(1, 12000) i;
	CREATE INDEX items_ivf ON items USING ivf (emb)});

# The output or the error of some commands, in a new connection of a role.
sub as
{
	my ($role, $sql, $options) = @_;
	my (undef, $stdout, $stderr) = $node->psql('postgres', $sql,
		connstr => $node->connstr('postgres') . " user=$role " . ($options // ''));

	return $stderr || $stdout;
}

# The target must hold from the first search on, which is what loads the library.
my $search = 'SELECT id FROM items ORDER BY emb <-> (SELECT test_vector(-1, 16, 1, 1)) LIMIT 10';
my $probe = "$search \\g /dev/null\nSELECT recall_target, lists_probed FROM ivf_info('items_ivf'), ivf_last_scan()";
my %expected = map { $_ => sql($node, "LOAD 'vecx'; SET ivf.recall_target = $_; $probe") } 0.1, 0.95, 0.99;

like(sql($node, "EXPLAIN $search"), qr/IvfTopK.*items_ivf/s, 'the search uses the index');
is(scalar(keys %{ { map { s/.*\|//r => 1 } values %expected } }), 3, 'and its work tells its target');

as('admin', 'CREATE ROLE app LOGIN; GRANT CREATE ON SCHEMA public TO app');
is(as('app', $probe), $expected{0.95}, 'a role starts with the default');

like(as('app', 'ALTER ROLE app SET ivf.recall_target = 0.99'),
	qr/permission denied to set parameter/, 'PostgreSQL refuses a setting that it does not know');

foreach my $who ('app', 'admin')
{
	is(as($who, $recipe), '', "$who follows the manual");
	is(as('app', $probe), $expected{0.99}, "$who: a new connection has the target");
	as($who, $recipe =~ s/SET (\S+) = [\d.]+/RESET $1/r);
	is(as('app', $probe), $expected{0.95}, "$who: RESET undoes it");
}
like(as('app', $recipe =~ s/0\.99/2/r), qr/outside the valid range/, 'the value is checked');

as('admin', $recipe =~ s/ROLE app/DATABASE postgres/r);
is(as('app', $probe), $expected{0.99}, "a database's owner sets it for all");

is(as('app', $probe, "options='-c ivf.recall_target=0.1'"), $expected{0.1}, 'a connection option');
is( as('app', "BEGIN; SET LOCAL ivf.recall_target = 0.1; $probe; COMMIT; $probe"),
	"$expected{0.1}\n$expected{0.99}", 'SET LOCAL, for one transaction');

my $function = "CREATE FUNCTION nearest() RETURNS SETOF int LANGUAGE sql SET ivf.recall_target = 0.1 AS \$\$$search\$\$";
is(as('app', $recipe =~ s/ALTER ROLE.*?;/$function;/r), '', "a function's SET clause");
is( as('app', "SELECT nearest() \\g /dev/null\nSELECT 0.1, lists_probed FROM ivf_last_scan()"),
	$expected{0.1}, 'holds in a new connection');

sql($node, 'GRANT SET ON PARAMETER ivf.recall_target TO app');
as('app', 'ALTER ROLE app SET ivf.recall_target = 0.1');
is(as('app', $probe), $expected{0.1}, 'after GRANT SET ON PARAMETER, nothing need be loaded');

done_testing();
