/* What backends know of the background worker, and what they ask of it. */
#ifndef ACIKV_WORKER_STATE_H
#define ACIKV_WORKER_STATE_H

/* Does nothing if there is no worker. */
void acikv_wake_worker(void);

/*
 * Whether the worker will persist, before any shutdown, what this backend has done so far.  If not,
 * the caller has to.
 */
bool acikv_worker_will_persist(void);

/*
 * Has the worker persist what has been applied so far within half a second, unless its timer is
 * off.
 */
void acikv_request_prompt_persist(void);

/*
 * An index scan has met a row whose delete is committed and not yet durable.  Only a persist lets
 * the entry be removed, so many of these bring the next one forward.  Cheap, and never raises.
 */
void acikv_note_dead_fetch(void);

/* After a persist that took this long: the next is due once they have wasted as much time. */
void acikv_recount_dead_fetches(int64 persist_us);

/* Whether there have been that many since the last persist. */
bool acikv_dead_fetches_pile_up(void);

#endif
