# The engine's benchmark driver, build/bench.  `make bench` one level up installs the peers and runs it.

CFLAGS ?= -O2 -g
FLAGS = -std=gnu11 -pthread -D_GNU_SOURCE -I../engine -Wall -Wextra -Wno-unused-parameter $(CFLAGS)
PEERS = -llmdb -ldb-5.3 -lsqlite3 -lleveldb -lrocksdb -lkyotocabinet
ENGINE = ../engine/build/libakv.a

build/bench: $(patsubst %.c,build/%.o,$(wildcard *.c)) $(ENGINE)
	$(CC) $(FLAGS) -flto=auto $(LDFLAGS) -o $@ $^ $(PEERS) -lurcu-common -lm

build/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(CPPFLAGS) -MMD -MP -c -o $@ $<

$(ENGINE): FORCE
	$(MAKE) -C ../engine build/libakv.a

.PHONY: FORCE
-include $(wildcard build/*.d)
