# shellcheck shell=bash
# Installs the Debian packages that a script needs and the machine lacks.
#
# Root and users of sudo get them from apt.  Anyone else gets them unpacked under build/packages.
# An installed PostgreSQL is never upgraded, since that would restart its clusters.

# shellcheck source=scripts/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

unpacked=$PWD/build/packages
debian_bindir=/usr/lib/postgresql/15/bin
postgres_packages=(postgresql-15 postgresql-client-15 postgresql-server-dev-15)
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
	if [[ $1 == postgresql-server-dev-15 ]] && is_installed postgresql-15; then
		version=$(installed_version postgresql-15)
		[[ $(apt-cache madison "$1") != *" $version "* ]] || set -- "$1=$version"
	fi
	echo "$1"
}

install_packages() {
	local package wanted=() apt=(env DEBIAN_FRONTEND=noninteractive NEEDRESTART_MODE=l apt-get)
	((EUID == 0)) || apt=(sudo "${apt[@]}")
	say "Installing missing packages: $*"
	# One broken source in the list need not be one that we use.
	quietly "${apt[@]}" "${apt_options[@]}" update || true
	for package; do
		wanted+=("$(pinned "$package")")
	done
	quietly "${apt[@]}" "${apt_options[@]}" --no-remove install "${wanted[@]}" </dev/null ||
		die "could not install $*"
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

# What the engine needs, and the packages named.
need_engine() {
	need_packages gcc libc6-dev liburcu-dev "$@"
}

# What is built with newer headers may use symbols that the installed server lacks.
match_server_to_headers() {
	if [[ ! -x $unpacked$debian_bindir/pg_config &&
		$(installed_version postgresql-15) != "$(installed_version postgresql-server-dev-15)" ]]; then
		say "The installed server and its headers differ: installing a matching pair under build/packages"
		unpack_packages postgresql-15
		use_unpacked
	fi
}

# Likewise for the extension.  Exports PG_CONFIG: the caller's, or that of Debian's PostgreSQL 15.
need_postgres() {
	if [[ -n ${PG_CONFIG:-} && $("$PG_CONFIG" --bindir 2>/dev/null) != "$debian_bindir" ]]; then
		"$PG_CONFIG" --version >/dev/null || die "PG_CONFIG must name a pg_config program"
		need_engine "$@"
	elif command -v apt-get >/dev/null; then
		need_engine "${postgres_packages[@]}" "$@"
		match_server_to_headers
		PG_CONFIG=$debian_bindir/pg_config
		[[ ! -x $unpacked$PG_CONFIG ]] || PG_CONFIG=$unpacked$PG_CONFIG
	else
		need_engine "$@"
		PG_CONFIG=pg_config
	fi
	export PG_CONFIG
}
