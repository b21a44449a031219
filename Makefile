# make, make install, make installcheck    as for any extension; they honour PG_CONFIG
# make demo, make test                     install what is missing and use a throwaway cluster
# make test-ha                             tests with pgBackRest and Patroni, which it fetches
# make bench, make bench-sql               see docs/benchmarking.md; pass options in ARGS
# make deb, make dist                      the Debian package and the source archive, in dist/
#
# PG_MAJOR=17 has the demo, the tests, bench-sql and deb use that version of PostgreSQL.
# ACIKV_DEBUG=1 turns assertions on and link-time optimisation off.

# These goals have to start on a machine that has no PGXS yet.
SCRIPTED = demo test test-ha bench bench-sql deb dist

ifneq (,$(filter-out $(SCRIPTED),$(or $(MAKECMDGOALS),all)))

here := $(dir $(firstword $(MAKEFILE_LIST)))
names = $(sort $(basename $(notdir $(wildcard $(here)$(1)))))
objects = $(patsubst $(here)%.c,build/%.o,$(sort $(wildcard $(here)$(1))))

MODULE_big = acikv
EXTENSION = acikv
DATA = $(addsuffix .sql,$(call names,acikv--*.sql))
ENGINE_OBJS = $(filter-out build/engine/test/%,$(call objects,engine/*/*.c))
ADAPTER_OBJS = $(call objects,src/*.c) $(call objects,src/*/*.c)
OBJS = $(ENGINE_OBJS) $(ADAPTER_OBJS)
EXTRA_CLEAN = build dist engine/build bench/build tmp_check

REGRESS = $(call names,sql/*.sql)
REGRESS_OPTS = --load-extension=acikv --encoding=UTF8 --no-locale
ISOLATION = $(call names,test/specs/*.spec)
ISOLATION_OPTS = --load-extension=acikv --inputdir=$(here)test

PG_CPPFLAGS = -I$(here)engine -I$(here)src -D_GNU_SOURCE
PG_CFLAGS = -std=gnu11 -pthread -Wno-declaration-after-statement -fno-semantic-interposition -fno-plt
SHLIB_LINK = -pthread -Wl,-Bsymbolic -lurcu-common -lm

ifdef ACIKV_DEBUG
PG_CPPFLAGS += -DUSE_ASSERT_CHECKING
else
PG_CPPFLAGS += -DNDEBUG
PG_CFLAGS += -flto=auto
endif

# The JIT compiler never inlines an access method, so bitcode would only cost build time.
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
ifeq (,$(wildcard $(PGXS)))
$(error PostgreSQL's build files were not found: install postgresql-server-dev-all, or set PG_CONFIG)
endif
include $(PGXS)

ifeq (,$(filter 15 16 17 18,$(MAJORVERSION)))
$(error acikv supports PostgreSQL 15 to 18, but $(PG_CONFIG) is version $(VERSION): set PG_CONFIG)
endif

$(ENGINE_OBJS): VISIBILITY = -fvisibility=hidden

build/%.o: %.c build/flags
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(VISIBILITY) $(CPPFLAGS) -MMD -MP -c -o $@ $<

# Rewritten only when the flags change, so that objects of two builds are never mixed.
FLAGS := $(subst ','\'',$(CC) $(CFLAGS) $(CPPFLAGS))
build/flags: FORCE
	@mkdir -p $(@D)
	@echo '$(FLAGS)' | cmp -s - $@ || echo '$(FLAGS)' >$@

.PHONY: FORCE
-include $(OBJS:.o=.d)

endif

.PHONY: $(SCRIPTED)
demo test test-ha bench bench-sql deb dist:
	@scripts/$@ $(ARGS)
