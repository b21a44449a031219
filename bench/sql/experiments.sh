# shellcheck shell=bash
# The parts of the SQL benchmark that measure something besides a rate, all on the table kv.
# shellcheck disable=SC2034,SC2154 # variables are shared with measure.sh and server.sh

update=bench/sql/compare/update.sql
scan=bench/sql/compare/scan.sql

# Deleted rows leave an acikv table in the persist after the one that made the delete durable.
table_size() {
	if [[ $side == acikv ]]; then
		sql "SELECT acikv_persist()" "SELECT acikv_persist()" "SELECT acikv_table_size('kv')" | tail -n 1
	else
		sql "SELECT pg_table_size('kv')"
	fi
}

# Prints the space that the store takes on disk.
store_file_bytes() {
	du -s --block-size=1 "$PGDATA/acikv" | cut -f 1
}

# on_both ROWS COMMAND...: for work that is not timed.
on_both() {
	local which
	for which in async acikv; do
		use $which "$1"
		"${@:2}"
	done
}

declare -A first_size

note_size() {
	first_size[$side]=$(table_size)
}

record_size() {
	record "$1" 0 size "$(table_size) / ${first_size[$side]}"
}

record_file() {
	if [[ $side == acikv ]]; then
		sql "SELECT acikv_persist()" >/dev/null
		record "$1" 0 size "$(store_file_bytes) / ${first_size[$side]}"
	else
		record_size "$1"
	fi
}

# Needs a store that has held nothing else, so it runs first.
part_file() {
	on_both "$rows" note_size
	on_both "$rows" record_file loaded
	on_both "$rows" sql "UPDATE kv SET n = n + 1"
	on_both "$rows" record_file updated
	sleep 60
	on_both "$rows" record_file a-minute-later
}

# The pauses let autovacuum keep up, as it would with writes that are spread over a day.
part_bloat() {
	local step size=$((rows / 4))
	restart "autovacuum_naptime = 1s"
	on_both $size note_size
	for ((step = 0; step < 10; step++)); do
		on_both $size sql "UPDATE kv SET n = n + 1"
		sleep 2
	done
	on_both $size record_size ten-updates

	drop_tables "${!load_seconds[@]}"
	on_both $size note_size
	for ((step = 0; step < 3 * size; step += size / 10)); do
		on_both $size sql "DELETE FROM kv WHERE k > $step AND k <= $((step + size / 10))" \
			"INSERT INTO kv SELECT $((step + size)) + k, 0, repeat('.', 100) FROM generate_series(1, $((size / 10))) k"
		sleep 0.5
	done
	on_both $size record_size queue-churn
	restart
}

# Prints the bytes written so far to the WAL, to PostgreSQL's data files and to the store.
bytes_written() {
	sql CHECKPOINT
	sleep 0.2 # the checkpointer reports after it has answered
	sql "SELECT pg_current_wal_lsn() - '0/0' || ' ' ||
			(buffers_checkpoint + buffers_clean + buffers_backend) * 8192 || ' ' || bytes_written
		FROM pg_stat_bgwriter, pg_stat_acikv"
}

part_bytes() {
	local keys before after which i pace metrics=(wal pages store)
	restart "full_page_writes = on"
	for keys in hot uniform sparse; do
		for which in async acikv; do
			use $which "$rows"
			pace=()
			[[ $keys != hot ]] || table_rows=1000
			[[ $keys != sparse ]] || pace=(--rate=$((rows > 40000 ? rows / 2000 : 20)))
			read -r -a before < <(bytes_written)
			drive $update "$seconds" "${pace[@]}"
			read -r -a after < <(bytes_written)
			for i in 0 1 2; do
				record $keys 0 "${metrics[i]}" "(${after[i]} - ${before[i]}) / $count"
			done
			vacuum_tables
		done
	done
	restart
}

# Heap writes no full-page images here, so its WAL is the least that it can be.
part_logging() {
	local keys which before
	for keys in hot uniform; do
		for which in async acikv logged logged acikv; do
			sql "ALTER SYSTEM SET acikv.wal = $([[ $which == logged ]] && echo on || echo off)" \
				"SELECT pg_reload_conf()" >/dev/null
			use "${which/logged/acikv}" "$rows"
			[[ $keys != hot ]] || table_rows=1000
			before=$(sql "SELECT pg_current_wal_insert_lsn()")
			drive $update $(((seconds + 1) / 2))
			side=$which
			record $keys 0 tps "$tps"
			record $keys 0 wal "$(sql "SELECT pg_current_wal_insert_lsn() - '$before'") / $count"
			vacuum_tables
		done
	done
	restart
}

# Only the time that sessions spend at the closed gate could be won by letting them help a merge.
part_gate() {
	local file sampler
	for file in bench/sql/{compare/insert,apps/queue,apps/sessions,survey/cache-set}.sql; do
		prepare "$file" acikv
		yes "SELECT wait_event FROM pg_stat_activity, pg_sleep(0.01) WHERE application_name = 'pgbench';" |
			psql -XAtq >"$scratch/waits" &
		sampler=$!
		drive "$file" $(((seconds + 1) / 2))
		kill $sampler
		wait $sampler || true
		record "$(basename "$file" .sql)" 0 percent_at_gate \
			"100 * $(grep -c AcikvGate "$scratch/waits" || true) / $(wc -l <"$scratch/waits")"
		drop_tables "$schema"
	done
}

# mix LABEL SIDE-OF-kv METHOD-OF-log acikv.mixed_commit
mix() {
	local n
	use "$2" "$rows"
	sql "CREATE TABLE log (k bigint, v text) USING $3"
	PGOPTIONS+=" -c acikv.mixed_commit=$4" side=$1
	for n in 1 "$clients"; do
		drive bench/sql/mixed.sql $(((seconds + 1) / 2)) --client="$n"
		record clients "$n" tps "$tps"
	done
	sql "DROP TABLE log"
}

part_mixed() {
	mix heap-only sync heap atomic
	mix acikv-only acikv acikv atomic
	mix mixed-atomic acikv heap atomic
	mix mixed-weak acikv heap weak
}

# The restart clears the record of how long the gate was closed.  It also empties the caches, so the
# first seconds, in which the index is read in, do not count.
part_stall() {
	local which time=$((seconds * 3)) warm_up=$(((seconds + 3) / 4))
	for which in async acikv; do
		use $which $((2 * rows))
		restart
		sql "SELECT count(v) FROM kv" >/dev/null
		{ [[ $side == acikv ]] && sleep $((warm_up + time * 2 / 3)) && store_file_bytes >"$scratch/earlier"; } &
		drive $update $((warm_up + time)) --log --log-prefix="$scratch/latency"
		wait
		record update 0 tps "$tps"
		perl bench/latency.pl "$side" $warm_up "$scratch"/latency.* >>"$csv"
		rm "$scratch"/latency.*
		[[ $side == acikv ]] || drop_tables "$schema"
	done
	record update 0 file_growth "$(store_file_bytes) / $(<"$scratch/earlier")"
	record update 0 longest_gate_closed_ms \
		"$(sql "SELECT extract(epoch FROM longest_gate_closed) * 1000 FROM pg_stat_acikv")"
}

# Waits for up to two minutes until the store has stopped tidying up after earlier work.
part_idle() {
	local before after tries
	use acikv "$rows"
	table_size >/dev/null
	for ((tries = 0; tries < 20; tries++)); do
		before=$(sql "SELECT bytes_written FROM pg_stat_acikv")
		sleep 6
		after=$(sql "SELECT bytes_written FROM pg_stat_acikv")
		((after > before)) || break
	done
	sleep "$seconds"
	record none 0 bytes "$(sql "SELECT bytes_written FROM pg_stat_acikv") - $after"
}

# grow WORKLOAD SETTING CLIENTS
grow() {
	drive $update "$seconds" --client="$3"
	record "$1" "$2" update_tps "$tps"
	record "$1" "$2" backend_private_kB "$private_kb"
	vacuum_tables
}

part_growth() {
	local which size
	for which in async acikv; do
		for size in $((rows / 5)) $((rows * 2)); do
			use $which $size
			record rows $size load_ns_per_row "${load_seconds[$schema]} * 1e9 / $size"
			record rows $size table_bytes_per_row "$(table_size) / $size"
			drive $scan "$(run_seconds $scan)"
			record rows $size scan_ns_per_row "1e9 / $tps / $size"
			grow rows $size "$clients"
		done
		grow connections 64 64
	done
}

# Each side has a quarter of the table's size in all.  acikv leaves a quarter of that to shared_buffers,
# for its index.  The kernel still caches the files.
part_cache() {
	local which name file share
	use acikv $((2 * rows))
	share=$(($(table_size) / 16 / 1024 / 1024))
	((share >= 2)) || share=2
	use async $((2 * rows))
	for name in read scan update; do
		file=bench/sql/compare/$name.sql
		for which in async acikv; do
			if [[ $which == acikv ]]; then
				restart "shared_buffers = ${share}MB" "acikv.cache_size = $((3 * share))MB"
			else
				restart "shared_buffers = $((4 * share))MB"
			fi
			use $which $((2 * rows))
			drive $file "$(run_seconds $file)"
			record $name 0 tps "$tps"
		done
	done
	restart
}
