# Adds the fuzzer of WAL records to the engine's Makefile, whose builds and test support it shares.
#
#   make -C engine -f ../test/fuzz/Makefile build/asan/test_records    a seeded run, as in `make test`
#   make -C engine -f ../test/fuzz/Makefile fuzz_records SECONDS=600   needs clang

include Makefile

PG_CONFIG ?= pg_config
ADAPTER = src/wal/entries.c src/wal/change_record.c src/replay/rebuild.c test/fuzz/history.c
PROGRAMS += build/asan/test_records

build/fuzz/adapter/test/%.o: COVERAGE =

# $(1) is a kind of build, and $(2) its program.
define adapter_rules
build/$(1)/adapter/%.o: ../%.c Makefile ../test/fuzz/Makefile
	@mkdir -p $$(@D)
	$$(compile_$(1)) -I../src -isystem "$$$$("$$(PG_CONFIG)" --includedir-server)" -MMD -MP -c -o $$@ $$<

build/$(1)/$(2): $(patsubst %.c,build/$(1)/adapter/%.o,test/fuzz/$(2).c $(ADAPTER)) \
		$(patsubst %.c,build/$(1)/%.o,$(ENGINE) $(addprefix test/support/,rig.c model.c rng.c tap.c))
	$$(compile_$(1)) $$(LDFLAGS) -o $$@ $$^ $$(LIBS)
endef
$(eval $(call adapter_rules,asan,test_records))
$(eval $(call adapter_rules,fuzz,fuzz_records))

fuzz_records: override ARGS += -max_len=65536
fuzz_records: build/fuzz/fuzz_records
	$(run_fuzzer)

.PHONY: fuzz_records
-include $(wildcard build/*/adapter/*/*/*.d)
