/* What differs between PostgreSQL's major versions. */
#ifndef ACIKV_COMPAT_H
#define ACIKV_COMPAT_H

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 160000
#error "acikv supports PostgreSQL 15 only: set PG_CONFIG to the pg_config of a PostgreSQL 15"
#endif

#endif
