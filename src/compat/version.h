/*
 * What differs between PostgreSQL's major versions is in this folder.  The rest of the code uses
 * the newest version's names, which older ones get here, and a wrapper where more than a name has
 * changed.  Only the callbacks that PostgreSQL calls in different ways are adapted in handler.c.
 */
#ifndef ACIKV_COMPAT_VERSION_H
#define ACIKV_COMPAT_VERSION_H

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 190000
#error "acikv supports PostgreSQL 15 to 18: set PG_CONFIG to the pg_config of one of those"
#endif

#endif
