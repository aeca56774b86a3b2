# shellcheck shell=bash
# Choose the PostgreSQL installation, complete it, and build vecx for it.

# Packages that the next need_wanted installs, so that a user who lacks the
# rights learns all their names at once.
wanted=()

# What make_in must tell make about the chosen server.
make_variables=()

want_compiler() {
	have make || wanted+=(make)
	"${CC:-gcc}" -E - <<<'#include <stdio.h>' &>/dev/null ||
		wanted+=(gcc libc6-dev)
}

need_wanted() {
	((${#wanted[@]} == 0)) || "$VECX_ROOT/scripts/need-packages" "${wanted[@]}"
	wanted=()
}

# The major version that Debian's postgresql package stands for, if apt knows.
debian_major() {
	apt-cache depends postgresql 2>/dev/null |
		sed -n 's/.*Depends: postgresql-\([0-9][0-9]*\)$/\1/p' || true
}

# need_server [EXTENSION...]: set PG_CONFIG and pg_major.  If the server is
# Debian's, install what it lacks, the named extensions included.
need_server() {
	local bindir extension compiler

	want_compiler
	if ! bindir=$("${PG_CONFIG:-pg_config}" --bindir 2>/dev/null); then
		[[ ${PG_CONFIG:-pg_config} == pg_config ]] ||
			die "cannot run PG_CONFIG ($PG_CONFIG)"
		if [[ -z $(debian_major) ]]; then
			wanted+=(postgresql postgresql-server-dev-all)
			need_wanted
		fi
		bindir=/usr/lib/postgresql/$(debian_major)/bin
	fi

	if [[ $bindir =~ ^/usr/lib/postgresql/([0-9]+)/bin$ ]]; then
		pg_major=${BASH_REMATCH[1]}
		PG_CONFIG=$bindir/pg_config
		[[ -x $bindir/postgres ]] || wanted+=("postgresql-$pg_major")
		[[ -e /usr/include/postgresql/$pg_major/server/postgres.h ]] ||
			wanted+=("postgresql-server-dev-$pg_major")
		for extension; do
			[[ -e /usr/share/postgresql/$pg_major/extension/$extension.control ]] ||
				wanted+=("postgresql-$pg_major-$extension")
		done
	else
		PG_CONFIG=$(realpath -s "$(command -v "${PG_CONFIG:-pg_config}")")
		[[ -x $bindir/postgres ]] || die "no server in $bindir; set PG_CONFIG"
		pg_major=$("$PG_CONFIG" --version | sed 's/^[^0-9]*\([0-9]*\).*/\1/')

		# PGXS takes the compiler that built the server, which conda does not install.
		read -r compiler _ < <("$PG_CONFIG" --cc)
		have "$compiler" || make_variables=(CC="${CC:-gcc}")
	fi
	((pg_major >= 15)) ||
		die "PostgreSQL $pg_major is too old; set PG_CONFIG to 15 or later"
	need_wanted
	export PG_CONFIG
}

# get_extension NAME PACKAGE: fails if the chosen server lacks the extension, and
# apt has no postgresql-MAJOR-PACKAGE for it.
get_extension() {
	local package=postgresql-$pg_major-$2

	[[ ! -e $("$PG_CONFIG" --sharedir)/extension/$1.control ]] || return 0
	[[ $PG_CONFIG == /usr/lib/postgresql/* && -z ${VECX_NO_INSTALL:-} ]] &&
		[[ -n $(apt-cache show "$package" 2>/dev/null) ]] &&
		"$VECX_ROOT/scripts/need-packages" "$package"
}

get_pgvector() {
	get_extension vector pgvector
}

# build_dir NAME [DETAIL...]: a directory for objects.  make does not notice a
# change of compiler or flags, so each combination has its own.
build_dir() {
	local sum
	sum=$({
		echo "$VECX_ROOT" "$@" "${COPT:-}" "${PG_CFLAGS:-}" "${PG_CPPFLAGS:-}"
		"${CC:-gcc}" --version
	} | md5sum)
	mkdir -p "$VECX_BUILD/$1-${sum:0:8}"
	echo "$VECX_BUILD/$1-${sum:0:8}"
}

# make_in DIRECTORY ARGUMENT...: one make at a time, free of any outer make's
# options.
make_in() {
	flock "$1" env -u MAKEFLAGS -u MAKELEVEL make -s -j "$(nproc)" \
		"${make_variables[@]}" -C "$@"
}

# install_vecx DESTDIR
install_vecx() {
	local dir
	dir=$(build_dir "pg$pg_major" "$("$PG_CONFIG")")
	note "building for $("$PG_CONFIG" --version)"
	make_in "$dir" -f "$VECX_ROOT/Makefile" install DESTDIR="$1" >&2 ||
		die "the build failed"
}
