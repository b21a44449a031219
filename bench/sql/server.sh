# shellcheck shell=bash
# The SQL benchmark's server, its huge pages, and each side's tables.
#
# A side is acikv or a variant of heap: sync, async (synchronous_commit = off) or unlogged.  Each set
# of tables has a schema of its own, so that one script serves all sides through search_path.

# shellcheck source=scripts/cluster.sh
. "$(dirname "${BASH_SOURCE[0]}")/../../scripts/cluster.sh"

pool=/proc/sys/vm/nr_hugepages
pages_added=0
declare -A load_seconds # by schema, for those that exist

before_cleanup() {
	stop_servers
	((pages_added <= 0)) || echo $(($(<$pool) > pages_added ? $(<$pool) - pages_added : 0)) >$pool
}

# grow_pool PAGES: the kernel may grant fewer, or none.
grow_pool() {
	local before
	[[ -w $pool ]] || return 0
	before=$(<$pool)
	echo $((before + $1)) 2>/dev/null >$pool || true
	pages_added=$(($(<$pool) - before))
}

has_huge_pages() {
	grep -qE '^HugetlbPages:\s+[1-9]' "/proc/$(head -n 1 "$PGDATA/postmaster.pid")/status"
}

# restart [SETTING]...: with these settings in place of those of the last restart.
# shellcheck disable=SC2120 # the parts give settings
restart() {
	stop_cluster fast
	printf '%s\n' "$@" >"$PGDATA/postgresql.auto.conf"
	start_cluster
}

# start_server MEGABYTES CONNECTIONS: docs/benchmarking.md gives the reason for each setting.
start_server() {
	local pages flush_after=0
	((PG_MAJOR < 17)) || flush_after=1MB
	create_cluster bench "shared_buffers = $1MB" "acikv.cache_size = $1MB" "max_connections = $2" \
		"wal_writer_flush_after = $flush_after" "full_page_writes = off" "autovacuum_naptime = 5s" \
		"min_wal_size = 4GB" "max_wal_size = 16GB" "checkpoint_timeout = 1h" "jit = off" \
		"client_min_messages = warning"
	sql "CREATE EXTENSION acikv"
	has_huge_pages && return
	pages=$(sql "SHOW shared_memory_size_in_huge_pages")
	grow_pool "$pages"
	restart
	has_huge_pages || say "Warning: heap has no huge pages, which favours acikv." \
		"Run as root, or first add $pages to the sysctl vm.nr_hugepages."
}

# take_side SIDE SCHEMA: points the commands that follow at that schema, with that side's settings.
take_side() {
	local method=heap commit=on
	side=$1 schema=$2
	[[ $side != acikv ]] || method=acikv
	[[ $side != async ]] || commit=off
	export PGOPTIONS="-c search_path=$schema,public -c synchronous_commit=$commit"
	PGOPTIONS+=" -c default_table_access_method=$method"
}

# make_tables SQL ROWS: fills the current schema, unless it exists.
make_tables() {
	local statements=$1 began=$EPOCHREALTIME
	table_rows=$2
	[[ -z ${load_seconds[$schema]:-} ]] || return 0
	[[ $side != unlogged ]] || statements=${statements//CREATE TABLE/CREATE UNLOGGED TABLE}
	psql -Xq -v ON_ERROR_STOP=1 -v rows="$table_rows" -v copy_file="$PGDATA/bench.copy" \
		<<<"CREATE SCHEMA $schema; $statements" >/dev/null
	load_seconds[$schema]="($EPOCHREALTIME - $began)"
	vacuum_tables
}

# Leaves autovacuum nothing to do on the current schema during another side's run.  Heap marks a page
# all-visible only once its commits are flushed, which the checkpoint sees to.
vacuum_tables() {
	local tables
	tables=$(sql "SELECT string_agg(oid::regclass::text, ', ') FROM pg_class
		WHERE relnamespace = '$schema'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition")
	[[ -z $tables ]] || sql CHECKPOINT "VACUUM ANALYZE $tables"
}

drop_tables() {
	local name
	for name; do
		sql "DROP SCHEMA $name CASCADE"
		unset "load_seconds[$name]"
	done
}

# use SIDE ROWS: that side's table kv of that size.
use() {
	take_side "$1" "${1}_kv_$2"
	make_tables "$(<bench/sql/tables/kv.sql)" "$2"
}
