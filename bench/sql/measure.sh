# shellcheck shell=bash
# The SQL benchmark's options, and its means of measuring: pgbench, a backend's memory, the CSV file.

# shellcheck source=bench/sql/server.sh
. "$(dirname "${BASH_SOURCE[0]}")/server.sh"

# shellcheck disable=SC2034 # for the parts
rows=1000000 seconds=11 rounds=2 clients=4 minutes=10 workloads=
results=bench/results
csv=$results/sql.csv
part=

# record WORKLOAD SETTING METRIC EXPRESSION, for the current part and side.
record() {
	local value
	value=$(awk "BEGIN { printf \"%.10g\", $4 }")
	echo "$part,$1,$side,$2,$3,$value" >>$csv
	printf '[%4d s] %-9s %-21s %-12s %8s %12.2f %s\n' $SECONDS "$part" "$1" "$side" "${2/#0/}" "$value" "$3"
}

# header FILE NAME [DEFAULT]: prints the value of a workload's line "-- NAME: value".
header() {
	local value
	value=$(sed -n "s/^-- $2: //p" "$1")
	echo "${value:-${3:-}}"
}

# Notes the private memory of pgbench's backends twice a second, until it is killed.
watch_memory() {
	local files=()
	while sleep 0.5; do
		((${#files[@]} > 0)) || mapfile -t files < <(
			sql "SELECT '/proc/' || pid || '/status' FROM pg_stat_activity WHERE application_name = 'pgbench'")
		grep -hs RssAnon /dev/null "${files[@]}" || true
	done >"$scratch/memory"
}

# drive FILE SECONDS [PGBENCH-OPTION]...: runs a workload's script on the current side.  Sets $tps,
# $count, and $private_kb to the most that a backend was seen to have.
# shellcheck disable=SC2034 # for the parts
drive() {
	local file=$1 time=$2 report watcher
	shift 2
	[[ -z $(header "$file" connect) ]] || set -- --connect "$@"
	sed '1,/^-- run$/d' "$file" >"$scratch/script.sql"
	sql CHECKPOINT # no side pays for the dirty pages of the one before
	watch_memory &
	watcher=$!
	report=$(pgbench --no-vacuum --protocol="$(header "$file" protocol prepared)" --jobs="$cores" \
		--client="$(header "$file" clients "$clients")" --time="$time" --define=rows="$table_rows" \
		--file="$scratch/script.sql" "$@" 2>"$scratch/progress") || report=
	kill $watcher
	wait $watcher || true
	[[ $report == *"failed transactions: 0 "* ]] ||
		die "$file failed on $side: $(tail -n 5 "$scratch/progress")"
	tps=$(awk '$1 == "tps" { print $3 }' <<<"$report")
	[[ -n $tps ]] || die "$file finished no transaction on $side in $time s; raise --seconds"
	count=$(awk '/actually processed/ { print $NF + 0 }' <<<"$report")
	private_kb=$(awk '$2 > most { most = $2 } END { print most + 0 }' "$scratch/memory")
}

# A run that only reads has no persist to wait for.
run_seconds() {
	if [[ $(header "$1" writes) == none ]]; then
		echo $(((seconds + 2) / 3))
	else
		echo "$seconds"
	fi
}
