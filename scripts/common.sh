# shellcheck shell=bash
# What every script starts with: the checkout as working directory, messages, and a scratch folder.

set -euo pipefail
# shellcheck disable=SC2034 # to start the script again in a Debian root
command_line=("$(realpath -m -- "$0")" "$@")
cd -P "$(dirname "${BASH_SOURCE[0]}")/.."

# The makes that the scripts run choose their own parallelism; variables still come by environment.
unset MAKEFLAGS MAKELEVEL MFLAGS
export LC_ALL=C
cores=$(nproc)

say() {
	printf '== %s\n' "$*"
}

die() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
	exit 1
}

# Runs a command, and shows its output only if it fails.
quietly() {
	local output
	output=$("$@" 2>&1) || {
		printf '%s\n' "$output" >&2
		return 1
	}
}

build() {
	make -s -j"$cores" "$@"
}

# A script may replace this, to stop what still uses the scratch folder.
before_cleanup() {
	:
}

# Sets $scratch to a new folder, under $1, that goes when the script ends.
make_scratch() {
	scratch=$(mktemp -d "$1/acikv.XXXXXX")
	trap 'trap "" INT TERM HUP PIPE; before_cleanup || true; rm -rf "$scratch"' EXIT
	trap 'exit 130' INT
	trap 'exit 143' TERM HUP PIPE
}

warn_if_in_memory() {
	[[ $(stat -f -c %T "$scratch") != tmpfs ]] ||
		say "Warning: $scratch is in memory, where syncs cost nothing; set TMPDIR to a folder on a disk"
}

release_version() {
	sed -n 's/^  "version": "\(.*\)",$/\1/p' META.json
}
