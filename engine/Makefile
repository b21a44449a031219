# The engine alone, without PostgreSQL.  Everything is built under build/.
#
#   make                             build/libakv.a and build/example; akv.h is the header
#   make tests                       every test program; `make test` one level up runs them
#   make build/KIND/test_NAME        one of them; KIND is checked, asan or tsan
#   make crash SEED=1 COUNT=1000000  the long crash simulation
#   make fuzz SECONDS=600            each fuzzer in turn, or `make fuzz_NAME`; needs clang

CFLAGS ?= -O2 -g
CLANG ?= clang
SEED ?= 1
COUNT ?= 1000000
SECONDS ?= 600

COMMON = -std=gnu11 -pthread -D_GNU_SOURCE -I. -fno-strict-aliasing -Wall -Wextra \
	-Wno-unused-parameter $(CPPFLAGS) $(COPT)
LIBS = -lurcu-common
SANITIZE = -O1 -g -fno-omit-frame-pointer -fno-sanitize-recover=all

# The kinds of build.  All but the library's keep their assertions.
compile_release = $(CC) $(COMMON) $(CFLAGS) -DNDEBUG -fPIC -fno-semantic-interposition \
	-flto=auto -ffat-lto-objects
compile_checked = $(CC) $(COMMON) $(CFLAGS)
compile_asan = $(CC) $(COMMON) $(SANITIZE) -fsanitize=address,undefined
compile_tsan = $(CC) $(COMMON) $(SANITIZE) -fsanitize=thread -Wno-tsan
compile_fuzz = $(CLANG) $(COMMON) $(SANITIZE) -fsanitize=address,undefined $(COVERAGE)

# Only the engine guides a fuzzer.  Tracing comparisons would cost more than all the rest.
COVERAGE = -fsanitize=fuzzer -fno-sanitize-coverage=trace-cmp
build/fuzz/test/%.o: COVERAGE =
build/fuzz/util/crc.o: COVERAGE =

ENGINE = $(filter-out test/%,$(wildcard */*.c))
SUPPORT = $(wildcard test/support/*.c)
TESTS = $(basename $(notdir $(wildcard test/test_*.c)))
FUZZERS = $(basename $(notdir $(wildcard test/fuzz_*.c)))
PROGRAMS = $(addprefix build/checked/,$(filter test_crash,$(TESTS))) \
	$(addprefix build/tsan/,$(filter test_threads%,$(TESTS))) \
	$(addprefix build/asan/,$(filter-out test_crash,$(TESTS)))

all: build/libakv.a build/example

build/libakv.a: $(ENGINE:%.c=build/release/%.o)
	rm -f $@
	$(AR) rcs $@ $^

build/example: build/release/example.o build/libakv.a
	$(compile_release) $(LDFLAGS) -o $@ $^ $(LIBS)

# $(1) is a kind of build.
define rules
build/$(1)/%.o: %.c Makefile
	@mkdir -p $$(@D)
	$$(compile_$(1)) -MMD -MP -c -o $$@ $$<

$(addprefix build/$(1)/,$(TESTS) $(FUZZERS)): build/$(1)/%: build/$(1)/test/%.o \
		$(patsubst %.c,build/$(1)/%.o,$(SUPPORT) $(ENGINE))
	$$(compile_$(1)) $$(LDFLAGS) -o $$@ $$^ $$(LIBS)
endef
$(foreach kind,release checked asan tsan fuzz,$(eval $(call rules,$(kind))))

tests: $(PROGRAMS)

list-tests:
	@printf '%s\n' $(PROGRAMS)

crash: build/checked/test_crash
	$< $(SEED) $(COUNT)

fuzz: $(FUZZERS)

run_fuzzer = mkdir -p $<.corpus && \
	$< -max_total_time=$(SECONDS) -timeout=20 -entropic=0 -artifact_prefix=$<. $(ARGS) $<.corpus

$(FUZZERS): %: build/fuzz/%
	$(run_fuzzer)

clean:
	rm -rf build

.PHONY: all tests list-tests crash fuzz $(FUZZERS) clean
-include $(wildcard build/*/*.d build/*/*/*.d build/*/test/support/*.d)
