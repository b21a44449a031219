# shellcheck shell=bash
# Installs the Debian packages that a script needs and the machine lacks.
#
# Root and users of sudo get them from apt.  Anyone else gets them unpacked under build/packages.
# An installed PostgreSQL is never upgraded, since that would restart its clusters.

# shellcheck source=scripts/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# The versions of PostgreSQL that acikv supports, newest first, and the release of Debian that has each.
majors=(18 17 16 15)
declare -A suite_of=([15]=bookworm [17]=trixie [18]=forky)

# ACIKV_SUITE is set inside a root of scripts/debian-root.
unpacked=$PWD/build/packages${ACIKV_SUITE:+-$ACIKV_SUITE}
postgres_packages=()
apt_options=(-qq -y --no-install-recommends -o Acquire::Retries=3 -o DPkg::Lock::Timeout=120
	-o APT::Get::Upgrade-By-Source-Package=false)

is_installed() {
	[[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed* ]]
}

installed_version() {
	dpkg-query -W -f '${Version}' "$1"
}

can_be_root() {
	((EUID == 0)) || sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo -v 2>/dev/null; }
}

# Prints $1, with the installed server's version if it is the headers and apt still has that version.
pinned() {
	local version
	if [[ $1 == postgresql-server-dev-[0-9]* ]] && is_installed "postgresql-${1##*-}"; then
		version=$(installed_version "postgresql-${1##*-}")
		[[ $(apt-cache madison "$1") != *" $version "* ]] || set -- "$1=$version"
	fi
	echo "$1"
}

apt_as_root() {
	local apt=(env DEBIAN_FRONTEND=noninteractive NEEDRESTART_MODE=l apt-get)
	((EUID == 0)) || apt=(sudo "${apt[@]}")
	quietly "${apt[@]}" "${apt_options[@]}" "$@" </dev/null
}

# One broken source in the list need not be one that we use.
update_lists() {
	apt_as_root update || true
}

install_packages() {
	local package wanted=()
	say "Installing missing packages: $*"
	update_lists
	for package; do
		wanted+=("$(pinned "$package")")
	done
	apt_as_root --no-remove install "${wanted[@]}" || die "could not install $*"
}

unpack_packages() {
	local state=$unpacked/apt file target
	local apt=(apt-get "${apt_options[@]}" -o Debug::NoLocking=true
		-o "Dir::State::lists=$state/lists" -o "Dir::Cache=$state")
	# PostgreSQL finds its parts relative to each other, so they all have to be in one place.
	[[ " $* " != *" postgresql-"* ]] || set -- "$@" "${postgres_packages[@]}"
	mkdir -p "$state/lists/partial" "$state/archives/partial"
	quietly "${apt[@]}" update || true
	quietly "${apt[@]}" --download-only --reinstall install "$@" || die "could not download $*"
	for file in "$state"/archives/*.deb; do
		dpkg-deb --extract "$file" "$unpacked"
	done
	# A link may lead to a file of a package that the system has.
	while IFS= read -r -d '' file; do
		target=$(readlink -m "$file")
		target=${target#"$(readlink -m "$unpacked")"}
		[[ ! -e $unpacked$target ]] || target=$unpacked$target
		ln -sfn "$target" "$file"
	done < <(find "$unpacked" -xtype l -print0)
	rm -rf "$state"
	printf '%s\n' "$@" >>"$unpacked/list"
}

use_unpacked() {
	local arch usr=$unpacked/usr
	arch=$(perl -MConfig -e 'print $Config{archname} =~ s/-thread.*//r')
	export PATH=$PATH:$usr/bin
	export CPATH=${CPATH:+$CPATH:}$usr/include:$usr/include/$arch
	export LIBRARY_PATH=${LIBRARY_PATH:+$LIBRARY_PATH:}$usr/lib/$arch:$usr/lib
	export LD_LIBRARY_PATH=${LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}$usr/lib/$arch:$usr/lib
	PERL5LIB=${PERL5LIB:+$PERL5LIB:}$usr/share/perl5:$unpacked$(perl -MConfig -e 'print $Config{vendorarch}')
	export PERL5LIB
}

need_packages() {
	local package missing=()
	if ! command -v apt-get >/dev/null; then
		say "This is not Debian; assuming that the equivalents of these are installed: $*"
		return
	fi
	for package; do
		is_installed "$package" || grep -qsxF "$package" "$unpacked/list" || missing+=("$package")
	done
	if ((${#missing[@]} > 0)); then
		if can_be_root; then
			install_packages "${missing[@]}"
		else
			say "Installing missing packages under build/packages, for want of root: ${missing[*]}"
			unpack_packages "${missing[@]}"
		fi
	fi
	[[ ! -f $unpacked/list ]] || use_unpacked
}

engine_packages=(gcc libc6-dev liburcu-dev)

# What the engine needs, and the packages named.
need_engine() {
	need_packages "${engine_packages[@]}" "$@"
}

# ---- PostgreSQL ----

# Whether version $1 can be installed here.  The first test needs no package lists.
apt_has_postgres() {
	grep -qsx "VERSION_CODENAME=${suite_of[$1]:-none}" /etc/os-release ||
		[[ -n $(apt-cache madison "postgresql-server-dev-$1" 2>/dev/null) ]]
}

has_postgres() {
	is_installed "postgresql-$1" || is_installed "postgresql-server-dev-$1"
}

# Prints the newest version for which the function $1 succeeds.
newest_major() {
	local major
	for major in "${majors[@]}"; do
		! "$1" "$major" || { echo "$major" && return; }
	done
	return 1
}

check_major() {
	[[ -z ${PG_MAJOR:-} || " ${majors[*]} " == *" ${PG_MAJOR// /_} "* ]] ||
		die "PG_MAJOR must be 15, 16, 17 or 18, not \"$PG_MAJOR\""
}

# Sets PG_MAJOR, if the caller has not, to the version that is installed or else that apt offers.
choose_major() {
	check_major
	PG_MAJOR=${PG_MAJOR:-$(newest_major has_postgres || newest_major apt_has_postgres || true)}
	if [[ -z $PG_MAJOR ]] && can_be_root; then
		update_lists
		PG_MAJOR=$(newest_major apt_has_postgres || true)
	fi
	[[ -n $PG_MAJOR ]] || die "found no PostgreSQL from 15 to 18: set PG_MAJOR or PG_CONFIG"
	export PG_MAJOR
}

# Installs the packages named.  If this Debian lacks version PG_MAJOR, the script starts again on one
# that has it.
need_packages_for_major() {
	local suite=${suite_of[$PG_MAJOR]:-}
	if [[ -n ${ACIKV_SUITE:-} ]] || has_postgres "$PG_MAJOR" || apt_has_postgres "$PG_MAJOR"; then
		need_engine "$@"
		return
	fi
	[[ -n $suite ]] || die "Debian has no PostgreSQL $PG_MAJOR: install it from elsewhere," \
		"and set PG_CONFIG to its pg_config"
	say "This system has no PostgreSQL $PG_MAJOR: using Debian $suite"
	ROOT_PACKAGES="${engine_packages[*]} $*" exec scripts/debian-root "$suite" "${command_line[@]}"
}

# What is built with newer headers may use symbols that the installed server lacks.
match_server_to_headers() {
	local server=postgresql-$PG_MAJOR headers=postgresql-server-dev-$PG_MAJOR
	if [[ ! -x $unpacked$PG_CONFIG && $(installed_version "$server") != "$(installed_version "$headers")" ]]
	then
		say "The installed server and its headers differ: installing a matching pair under build/packages"
		unpack_packages "$server"
		use_unpacked
	fi
}

need_debian_postgres() {
	choose_major
	postgres_packages=(postgresql{,-client,-server-dev}-"$PG_MAJOR")
	need_packages_for_major "${postgres_packages[@]}" "$@"
	PG_CONFIG=/usr/lib/postgresql/$PG_MAJOR/bin/pg_config
	match_server_to_headers
	[[ ! -x $unpacked$PG_CONFIG ]] || PG_CONFIG=$unpacked$PG_CONFIG
}

# Sets PG_MAJOR to the version of PG_CONFIG, unless it contradicts that.
take_major_from_config() {
	local version
	check_major
	version=$("$PG_CONFIG" --version 2>/dev/null) || true
	[[ $version =~ ^PostgreSQL\ ([0-9]+) ]] || die "PG_CONFIG must name a pg_config program"
	[[ " ${majors[*]} " == *" ${BASH_REMATCH[1]} "* ]] ||
		die "acikv needs PostgreSQL 15 to 18, but $PG_CONFIG is $version"
	[[ ${PG_MAJOR:=${BASH_REMATCH[1]}} == "${BASH_REMATCH[1]}" ]] ||
		die "PG_MAJOR is $PG_MAJOR, but $PG_CONFIG is $version"
}

# What the extension needs, and the packages named.  Exports PG_CONFIG: the caller's, or that of Debian's
# package for PG_MAJOR.  Call it before the script does anything that it may not do twice.
need_postgres() {
	command -v apt-get >/dev/null || : "${PG_CONFIG:=pg_config}"
	[[ -z ${PG_CONFIG:-} ]] || take_major_from_config
	if [[ -z ${PG_CONFIG:-} ]] ||
		[[ $("$PG_CONFIG" --bindir) == "/usr/lib/postgresql/$PG_MAJOR/bin" ]]; then
		need_debian_postgres "$@"
	else
		need_engine "$@"
	fi
	export PG_CONFIG
}
