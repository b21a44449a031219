/* Turns the logging of rows on and off. */
#ifndef ACIKV_SWITCHING_H
#define ACIKV_SWITCHING_H

/* Gives a reason to log, and waits until rows are logged for it.  False if they cannot be. */
bool acikv_switch_on_for(uint32 reason);

/* Call when a store has just been made, so that a standby learns of it while it is empty. */
void acikv_switch_on_if_wanted(void);

/* Call for each mixed commit.  A stream of them turns logging on. */
void acikv_switch_note_mixed_commit(bool is_ddl);

/* For the worker: moves towards the state that is wanted, and says whether that takes a persist. */
bool acikv_switch_begin(int64 now_ms);

/* For the worker, after that persist or, if none was needed, with the result of the last. */
void acikv_switch_end(bool persisted);

#endif
