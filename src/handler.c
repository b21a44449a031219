/*
 * The access method's table of callbacks.
 *
 * The handler itself never raises, so that tables can be dropped when the library is not preloaded
 * or the store is unusable.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "nodes/tidbitmap.h"

#include "maintenance/analyze.h"
#include "maintenance/index_build.h"
#include "maintenance/rewrite.h"
#include "maintenance/stand_in.h"
#include "maintenance/vacuum.h"
#include "rows/bitmap_sample.h"
#include "rows/fetch.h"
#include "rows/indexfetch.h"
#include "rows/insert.h"
#include "rows/large.h"
#include "rows/modify.h"
#include "rows/rowlock.h"
#include "rows/seqscan.h"
#include "table/size.h"
#include "table/table.h"
#include "table/toast.h"
#include "table/tuple_slot.h"
#include "xact/create_drop.h"

PG_FUNCTION_INFO_V1(acikv_handler);

static void
fetch_toast_slice(Relation table, Oid id, int32 size, int32 offset, int32 length,
				  struct varlena *result)
{
	Assert(offset >= 0 && length > 0 && length <= size - offset);
	if (!acikv_stand_in_read(table, id, offset, length, VARDATA(result)))
		acikv_large_read(table, id, offset, length, VARDATA(result));
}

/* ---- Callbacks whose form depends on PostgreSQL's version ---- */

#if PG_VERSION_NUM >= 170000

/* The stream is only asked for numbers, and so reads nothing. */
static bool
analyze_next_block(TableScanDesc scan, ReadStream *stream)
{
	BufferAccessStrategy unused;
	BlockNumber block = read_stream_next_block(stream, &unused);

	if (block == InvalidBlockNumber)
		return false;
	acikv_scan_analyze_block(scan, block);
	return true;
}

#else

static bool
analyze_next_block(TableScanDesc scan, BlockNumber block, BufferAccessStrategy strategy)
{
	acikv_scan_analyze_block(scan, block);
	return true;
}

#endif

#if PG_VERSION_NUM >= 180000

static bool
bitmap_next_tuple(TableScanDesc scan, TupleTableSlot *slot, bool *recheck, uint64 *lossy_pages,
				  uint64 *exact_pages)
{
	while (!acikv_bitmap_next_row(scan, slot))
	{
		OffsetNumber offsets[TBM_MAX_TUPLES_PER_PAGE];
		TBMIterateResult page;

		CHECK_FOR_INTERRUPTS();
		if (!tbm_iterate(&scan->st.rs_tbmiterator, &page))
			return false;
		*recheck = page.recheck;
		++*(page.lossy ? lossy_pages : exact_pages);
		(void) acikv_bitmap_open_block(
			scan, page.blockno, offsets,
			page.lossy ? -1 : tbm_extract_page_tuple(&page, offsets, lengthof(offsets)));
	}
	return true;
}

#else

static bool
bitmap_next_block(TableScanDesc scan, TBMIterateResult *page)
{
	return acikv_bitmap_open_block(scan, page->blockno, page->offsets, page->ntuples);
}

static bool
bitmap_next_tuple(TableScanDesc scan, TBMIterateResult *page, TupleTableSlot *slot)
{
	return acikv_bitmap_next_row(scan, slot);
}

#endif

/* ---- The table ---- */

static const TableAmRoutine callbacks = {
	.type = T_TableAmRoutine,

	.slot_callbacks = acikv_slot_callbacks,

	.scan_begin = acikv_scan_begin,
	.scan_end = acikv_scan_end,
	.scan_rescan = acikv_scan_rescan,
	.scan_getnextslot = acikv_scan_getnextslot,
	.scan_set_tidrange = acikv_scan_set_tidrange,
	.scan_getnextslot_tidrange = acikv_scan_getnextslot,

	.parallelscan_estimate = acikv_parallelscan_estimate,
	.parallelscan_initialize = acikv_parallelscan_initialize,
	.parallelscan_reinitialize = acikv_parallelscan_reinitialize,

	.index_fetch_begin = acikv_index_fetch_begin,
	.index_fetch_reset = acikv_index_fetch_reset,
	.index_fetch_end = acikv_index_fetch_end,
	.index_fetch_tuple = acikv_index_fetch_tuple,

	.tuple_fetch_row_version = acikv_tuple_fetch_row_version,
	.tuple_tid_valid = acikv_tuple_tid_valid,
	.tuple_get_latest_tid = acikv_tuple_get_latest_tid,
	.tuple_satisfies_snapshot = acikv_tuple_satisfies_snapshot,
	.index_delete_tuples = acikv_index_delete_tuples,

	.tuple_insert = acikv_tuple_insert,
	.tuple_insert_speculative = acikv_tuple_insert_speculative,
	.tuple_complete_speculative = acikv_tuple_complete_speculative,
	.multi_insert = acikv_multi_insert,
	.tuple_delete = acikv_tuple_delete,
	.tuple_update = acikv_tuple_update,
	.tuple_lock = acikv_tuple_lock,

	.relation_set_new_filelocator = acikv_relation_set_new_filelocator,
	.relation_nontransactional_truncate = acikv_relation_nontransactional_truncate,
	.relation_copy_data = acikv_relation_copy_data,
	.relation_copy_for_cluster = acikv_relation_copy_for_cluster,
	.relation_vacuum = acikv_relation_vacuum,
	.scan_analyze_next_block = analyze_next_block,
	.scan_analyze_next_tuple = acikv_scan_analyze_next_tuple,
	.index_build_range_scan = acikv_index_build_range_scan,
	.index_validate_scan = acikv_index_validate_scan,

	.relation_size = acikv_relation_size,
	.relation_needs_toast_table = acikv_relation_needs_toast_table,
	.relation_toast_am = acikv_relation_toast_am,
	.relation_fetch_toast_slice = fetch_toast_slice,
	.relation_estimate_size = acikv_relation_estimate_size,

#if PG_VERSION_NUM < 180000
	.scan_bitmap_next_block = bitmap_next_block,
#endif
	.scan_bitmap_next_tuple = bitmap_next_tuple,
	.scan_sample_next_block = acikv_scan_sample_next_block,
	.scan_sample_next_tuple = acikv_scan_sample_next_tuple,
};

Datum
acikv_handler(PG_FUNCTION_ARGS)
{
	acikv_routine = &callbacks;
	PG_RETURN_POINTER(&callbacks);
}
