# shellcheck shell=bash
# Throwaway clusters that run this checkout's build.
#
# Nothing is installed into the system: the extension goes into a private copy of PostgreSQL, which
# finds its files relative to its programs.  The server listens on a socket in the scratch folder
# only, and reads nothing from the checkout, which its user may not be able to enter.

# shellcheck source=scripts/packages.sh
. "$(dirname "${BASH_SOURCE[0]}")/packages.sh"

# The server refuses to run as root.
as_server=()
server_user=$(id -u)
if ((EUID == 0)); then
	server_user=$(id -u postgres 2>/dev/null || id -u nobody)
	as_server=(setpriv --reuid="$server_user" --regid="$(id -g "$server_user")" --clear-groups)
fi

# Runs a command in the scratch folder as the server's user.
server() {
	"${as_server[@]}" env -C "$scratch" HOME="$scratch" TMPDIR="$scratch" "$@"
}

# Hands files to the server's user.
give_to_server() {
	((EUID != 0)) || chown -R "$server_user" "$@"
}

# Stops every server whose data directory is in the scratch folder.
stop_servers() {
	local file
	while IFS= read -r -d '' file; do
		server pg_ctl -D "${file%/*}" -m immediate -t 20 stop >/dev/null 2>&1 || true
	done < <(find "$scratch" -name postmaster.pid -print0)
}

before_cleanup() {
	stop_servers
}

# Makes the scratch folder where the server's user can reach it and a socket's name still fits.
make_server_scratch() {
	local parent=${TMPDIR:-/tmp}
	if [[ ! $parent =~ ^/[[:alnum:]/._-]{1,50}$ ]] || ! "${as_server[@]}" test -x "$parent"; then
		parent=/tmp
	fi
	make_scratch "$parent"
	give_to_server "$scratch"
}

# Builds the extension, installs it into a copy of PostgreSQL, and puts that first on PATH.
stage_postgres() {
	local root=$scratch/install part folder name
	say "Building acikv for $("$PG_CONFIG" --version)"
	build all
	for part in bindir pkglibdir sharedir; do
		folder=$("$PG_CONFIG" --$part)
		mkdir -p "$root$folder"
		tar -C "$folder" -ch --ignore-failed-read --exclude=bitcode --exclude=man \
			--exclude='acikv*' . | tar -C "$root$folder" -x
	done
	quietly build install DESTDIR="$root"
	give_to_server "$root"
	PATH=$root$("$PG_CONFIG" --bindir):$PATH
	# shellcheck disable=SC2034 # for the scripts that run PostgreSQL's test drivers
	test_tools=$root$("$PG_CONFIG" --pkglibdir)/pgxs/src/test

	# Nothing in the environment may lead a client to another cluster.
	for name in "${!PG@}"; do
		[[ $name == PG_* ]] || unset "$name"
	done
}

# Creates and starts the cluster named $1 with the settings that follow, and points clients at it.
create_cluster() {
	export PGDATA=$scratch/$1 PGHOST=$scratch/$1 PGPORT=5432 PGUSER=postgres PGDATABASE=postgres
	shift
	quietly server initdb --no-sync --auth=trust --username=postgres --locale=C --encoding=UTF8
	printf '%s\n' "listen_addresses = ''" "unix_socket_directories = '$PGHOST'" \
		"shared_preload_libraries = 'acikv'" "$@" >>"$PGDATA/postgresql.conf"
	start_cluster
}

start_cluster() {
	quietly server pg_ctl --wait --log="$PGDATA.log" start || {
		tail -n 20 "$PGDATA.log" >&2
		die "the server did not start"
	}
}

# $1 is the shutdown mode.
stop_cluster() {
	quietly server pg_ctl --wait --timeout=300 --mode="$1" stop
}

# Runs each argument as a statement of one session, and prints bare values.
sql() {
	local statement commands=()
	for statement; do
		commands+=(-c "$statement")
	done
	psql -XAtq -v ON_ERROR_STOP=1 "${commands[@]}"
}
