# shellcheck shell=bash
# The parts of the SQL benchmark that run workload files.  docs/benchmarking.md has the files' format.
# shellcheck disable=SC2034,SC2154 # variables are shared with measure.sh and server.sh

# Prints the names of the workloads in the folders given, with commas between them.
workloads_in() {
	local folder
	for folder; do
		basename -s .sql "bench/sql/$folder"/*.sql
	done | paste -sd ,
}

# Prints the statements that a workload adds to the tables that it names.
own_setup() {
	sed '/^-- run$/,$d; /^--/d' "$1"
}

# prepare FILE SIDE.  Workloads with no set-up of their own share a schema, as long as it lasts.
prepare() {
	local tables name statements=
	tables=$(header "$1" tables)
	for name in $tables; do
		statements+=$(<"bench/sql/tables/$name.sql")$'\n'
	done
	[[ -z $(own_setup "$1") ]] || tables=own
	take_side "$2" "${2}_${tables// /_}_$rows"
	make_tables "$statements$(own_setup "$1")" "$rows"
}

# hold_snapshot DATABASE: until release_snapshot.
hold_snapshot() {
	PGOPTIONS='' PGDATABASE=$1 PGAPPNAME=snapshot sql "BEGIN ISOLATION LEVEL REPEATABLE READ" \
		"SELECT pg_sleep_for('1 year')" &>/dev/null &
	holder=$!
	until [[ $(sql "SELECT wait_event FROM pg_stat_activity WHERE application_name = 'snapshot'") == PgSleep ]]; do
		kill -0 $holder 2>/dev/null || die "cannot hold a snapshot in $1"
		sleep 0.05
	done
}

release_snapshot() {
	sql "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'snapshot'" >/dev/null
	wait "$holder" || true
}

# play FILE SIDE SECONDS [PGBENCH-OPTION]...: one run, from set-up to tidying.
play() {
	local file=$1 database
	database=$(header "$file" snapshot)
	prepare "$file" "$2"
	[[ -z $database ]] || hold_snapshot "$database"
	drive "$file" "${@:3}"
	[[ -z $database ]] || release_snapshot
	case $(header "$file" writes) in
		none) ;;
		updates) vacuum_tables ;;
		*) drop_tables "$schema" ;;
	esac
}

# contest FOLDER WORKLOAD ROUNDS [OTHER-SIDE]...: acikv and the rival take turns, after one run of each
# other side if the workload writes.
contest() {
	local file=bench/sql/$1/$2.sql name=$2 turn pair which turns=()
	[[ -z $workloads || ,$workloads, == *",$name,"* ]] || return 0
	pair=("$(header "$file" rival async)" acikv)
	for which in "${@:4}"; do
		[[ $which == "${pair[0]}" || $(header "$file" writes) == none ]] || turns+=("$which")
	done
	for ((turn = 0; turn < 2 * $3; turn++)); do
		turns+=("${pair[(turn + turn / 2) % 2]}")
	done
	for which in "${turns[@]}"; do
		play "$file" "$which" "$(run_seconds "$file")"
		record "$name" 0 tps "$tps"
		((private_kb == 0)) || record "$name" 0 backend_private_kB "$private_kb"
	done
	for which in "${!load_seconds[@]}"; do
		[[ $which != *_own_* ]] || drop_tables "$which"
	done
}

# contests FOLDER ROUNDS [OTHER-SIDE]...
contests() {
	local name
	for name in $(workloads_in "$1" | tr , ' '); do
		contest "$1" "$name" "${@:2}"
	done
}

part_compare() {
	contests compare "$rounds" sync async unlogged
}

part_tuned() {
	local name
	for name in update upsert insert; do
		contest compare $name "$rounds"
	done
}

part_apps() {
	contests apps "$rounds"
}

part_survey() {
	contests survey $((${#workloads} > 0 ? rounds : 1))
}

# The rate is noted 60 times, so that each step of the usual run has two persists.
part_endurance() {
	local which
	for which in async acikv; do
		play bench/sql/apps/queue-old-snapshot.sql $which $((minutes * 60)) --progress="$minutes"
		awk -v side=$which '$1 == "progress:" { printf "timeline,queue,%s,%.0f,tps,%s\n", side, $2, $4 }' \
			"$scratch/progress" | tee -a "$csv" >"$scratch/steps"
		record queue 0 tps "$tps"
		record queue 0 first_step_tps "$(head -n 1 "$scratch/steps" | cut -d , -f 6)"
		record queue 0 last_step_tps "$(tail -n 1 "$scratch/steps" | cut -d , -f 6)"
		record queue 0 backend_private_kB "$private_kb"
	done
}
