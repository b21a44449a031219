/*
 * Keeps the summaries of blocks in shared memory.  A block has one possible slot, and takes it from
 * whichever had it.  Readers take no lock: they check that the slot's version stood still.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "storage/shmem.h"
#include "storage/spin.h"

#include "base/settings.h"
#include "hints/visible.h"

/* A slot for each page of the cache, within limits. */
#define MIN_SLOTS 4096
#define MAX_SLOTS (1 << 22)

/* Making a summary costs about as much as this many fetches. */
#define MISSES_PER_SUMMARY 32

#define SAMPLED_BLOCKS 16

typedef struct Slot
{
	slock_t lock;
	uint8 misses; /* of any block; counted without the lock, as a lost count does no harm */
	pg_atomic_uint32 version; /* odd during a change */
	BlockNumber block;
	AkvKeyspace keyspace;
	AcikvSummary summary;
} Slot;

static Slot *slots;
static uint32 slot_count; /* a power of two */

static inline Slot *
slot_for(AkvKeyspace keyspace, BlockNumber block)
{
	return &slots[((keyspace * UINT64CONST(0x9E3779B97F4A7C15) >> 32) + block) & (slot_count - 1)];
}

static inline bool
is_for(const volatile Slot *slot, AkvKeyspace keyspace, BlockNumber block)
{
	return slot->keyspace == keyspace && slot->block == block;
}

/* Both need the slot's lock. */
static void
begin_change(Slot *slot)
{
	pg_atomic_write_u32(&slot->version, pg_atomic_read_u32(&slot->version) + 1);
	pg_write_barrier();
}

static void
end_change(Slot *slot)
{
	pg_write_barrier();
	pg_atomic_write_u32(&slot->version, pg_atomic_read_u32(&slot->version) + 1);
}

static inline bool
has_row(const volatile Slot *slot, AkvKeyspace keyspace, AcikvRowId row_id)
{
	return is_for(slot, keyspace, acikv_row_id_block(row_id)) &&
		   (slot->summary.rows[row_id / 64 % ACIKV_SUMMARY_WORDS] >> row_id % 64 & 1);
}

bool
acikv_visible_has(AkvKeyspace keyspace, AcikvRowId row_id, AkvStamp xmin)
{
	Slot *slot = slot_for(keyspace, acikv_row_id_block(row_id));
	uint32 version = pg_atomic_read_u32(&slot->version);

	pg_read_barrier();

	bool visible = has_row(slot, keyspace, row_id) && slot->summary.newest < xmin;

	pg_read_barrier();
	return visible && version % 2 == 0 && pg_atomic_read_u32(&slot->version) == version;
}

bool
acikv_visible_note_misses(AkvKeyspace keyspace, AcikvRowId row_id, int misses)
{
	volatile Slot *slot = slot_for(keyspace, acikv_row_id_block(row_id));

	/* A summary that is too new for the reader would only get newer. */
	if (has_row(slot, keyspace, row_id))
		return false;
	misses += slot->misses;
	slot->misses = misses < MISSES_PER_SUMMARY ? misses : 0;
	return misses >= MISSES_PER_SUMMARY;
}

bool
acikv_visible_has_room(BlockNumber blocks)
{
	return blocks <= slot_count;
}

uint32
acikv_visible_claim(AkvKeyspace keyspace, BlockNumber block)
{
	Slot *slot = slot_for(keyspace, block);

	SpinLockAcquire(&slot->lock);
	if (!is_for(slot, keyspace, block))
	{
		begin_change(slot);
		slot->keyspace = keyspace;
		slot->block = block;
		slot->summary = (AcikvSummary){0};
		end_change(slot);
	}

	uint32 claim = pg_atomic_read_u32(&slot->version);

	SpinLockRelease(&slot->lock);
	pg_memory_barrier();
	return claim;
}

void
acikv_visible_store(AkvKeyspace keyspace, BlockNumber block, uint32 claim,
					const AcikvSummary *summary)
{
	Slot *slot = slot_for(keyspace, block);

	SpinLockAcquire(&slot->lock);
	if (pg_atomic_read_u32(&slot->version) == claim)
	{
		begin_change(slot);
		slot->summary = *summary;
		end_change(slot);
	}
	SpinLockRelease(&slot->lock);
}

void
acikv_visible_clear(AkvKeyspace keyspace, AcikvRowId row_id)
{
	BlockNumber block = acikv_row_id_block(row_id);
	Slot *slot = slot_for(keyspace, block);

	pg_memory_barrier();
	if (!is_for(slot, keyspace, block))
		return;

	/* If another block has taken the slot by now, it loses a bit, which is safe. */
	SpinLockAcquire(&slot->lock);
	begin_change(slot);
	slot->summary.rows[row_id / 64 % ACIKV_SUMMARY_WORDS] &= ~(UINT64CONST(1) << row_id % 64);
	end_change(slot);
	SpinLockRelease(&slot->lock);
}

double
acikv_visible_estimate(AkvKeyspace keyspace, BlockNumber blocks)
{
	uint64 samples = Min(blocks, SAMPLED_BLOCKS);
	double rows = 0;

	for (uint64 i = 0; i < samples; i++)
	{
		BlockNumber block = (2 * i + 1) * blocks / (2 * samples);
		const Slot *slot = slot_for(keyspace, block);

		if (is_for(slot, keyspace, block))
			rows += pg_popcount((const char *) slot->summary.rows, sizeof(slot->summary.rows));
	}
	return samples > 0 ? rows * blocks / samples : 0;
}

static uint32
count_slots(void)
{
	int pages = acikv_cache_size_kb / (AKV_PAGE_BYTES / 1024);

	return pg_prevpower2_32(Min(Max(pages, MIN_SLOTS), MAX_SLOTS));
}

void
acikv_visible_request(void)
{
	RequestAddinShmemSpace(count_slots() * sizeof(Slot));
}

void
acikv_visible_startup(void)
{
	bool found;

	slot_count = count_slots();
	slots = ShmemInitStruct("acikv visible rows", slot_count * sizeof(Slot), &found);
	memset(slots, 0, slot_count * sizeof(Slot));
	for (uint32 i = 0; i < slot_count; i++)
	{
		SpinLockInit(&slots[i].lock);
		pg_atomic_init_u32(&slots[i].version, 0);
	}
}
