/*
 * Atomics and latches that work between processes as well as threads.
 *
 * Read-modify-writes come from liburcu and are full barriers.  Acquire loads and release stores
 * come from the compiler, as liburcu 0.13 has none.  ThreadSanitizer cannot see into liburcu's
 * assembly, so under it the compiler supplies everything.
 */
#ifndef AKV_ATOMICS_H
#define AKV_ATOMICS_H

#include <assert.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stdint.h>
#include <urcu/arch.h>
#include <urcu/compiler.h>
#include <urcu/uatomic.h>

#define CACHE_LINE_BYTES 64

#if defined(__SANITIZE_THREAD__)
#define AKV_TSAN 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define AKV_TSAN 1
#endif
#endif

#define akv_get_shared(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
#define akv_set_shared(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)

#ifdef AKV_TSAN
#define akv_swap(place, value) __atomic_exchange_n(place, value, __ATOMIC_SEQ_CST)
#define akv_cas(place, old, value) __sync_bool_compare_and_swap(place, old, value)
#define akv_add(place, value) __atomic_add_fetch(place, value, __ATOMIC_SEQ_CST)
#define akv_or(place, value) __atomic_or_fetch(place, value, __ATOMIC_SEQ_CST)
#define akv_and(place, value) __atomic_and_fetch(place, value, __ATOMIC_SEQ_CST)

/* A read that a sequence counter validates afterwards races by design. */
void AnnotateIgnoreReadsBegin(const char *file, int line);
void AnnotateIgnoreReadsEnd(const char *file, int line);
#define akv_racy_reads_begin() AnnotateIgnoreReadsBegin(__FILE__, __LINE__)
#define akv_racy_reads_end() AnnotateIgnoreReadsEnd(__FILE__, __LINE__)
#else
#define akv_swap(place, value) uatomic_xchg(place, value)
#define akv_cas(place, old, value) (uatomic_cmpxchg(place, old, value) == (old))
#define akv_add(place, value) uatomic_add_return(place, value)
#define akv_or(place, value)                                                                       \
	do                                                                                             \
	{                                                                                              \
		cmm_smp_mb__before_uatomic_or();                                                           \
		uatomic_or(place, value);                                                                  \
		cmm_smp_mb__after_uatomic_or();                                                            \
	} while (0)
#define akv_and(place, value)                                                                      \
	do                                                                                             \
	{                                                                                              \
		cmm_smp_mb__before_uatomic_and();                                                          \
		uatomic_and(place, value);                                                                 \
		cmm_smp_mb__after_uatomic_and();                                                           \
	} while (0)
#define akv_racy_reads_begin() ((void) 0)
#define akv_racy_reads_end() cmm_smp_rmb()
#endif

/* For a counter that one client writes and others read. */
static inline void
akv_count(uint64_t *counter)
{
	akv_set_shared(counter, *counter + 1);
}

static inline void
akv_raise_to(uint32_t *place, uint32_t least)
{
	for (uint32_t seen; (seen = akv_get_shared(place)) < least && !akv_cas(place, seen, least);)
		;
}

#define SPIN_ROUNDS 200

/* Waits a little, and longer as `round`, which starts at 0, grows: spins, yields, then sleeps. */
void akv_back_off(unsigned *round);

int64_t akv_now_us(void);

/* Zero when free. */
typedef uint32_t Latch;

void akv_latch_slowly(Latch *latch);

static inline void
akv_latch(Latch *latch)
{
	if (caa_unlikely(akv_swap(latch, 1) != 0))
		akv_latch_slowly(latch);
}

static inline bool
akv_try_latch(Latch *latch)
{
	return akv_get_shared(latch) == 0 && akv_swap(latch, 1) == 0;
}

/* By anyone: for assertions. */
static inline bool
akv_is_latched(const Latch *latch)
{
	return akv_get_shared(latch) != 0;
}

static inline void
akv_unlatch(Latch *latch)
{
	assert(akv_is_latched(latch));
	akv_set_shared(latch, 0);
}

#endif
