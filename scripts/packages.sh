# shellcheck shell=bash
# Installs missing Debian packages.
need_packages() { :; }
need_postgres() { PG_CONFIG=${PG_CONFIG:-pg_config}; export PG_CONFIG; }
