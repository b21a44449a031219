/* A workload's edits, and its record of the pasts that a crash may bring back. */
#ifndef AKV_TEST_PAST_H
#define AKV_TEST_PAST_H

#include "workload.h"

/* Each is made in a buffer of the workload's, which the next call reuses. */
AkvSlice edit_key(Workload *workload, const Edit *edit);
AkvSlice edit_value(Workload *workload, const Edit *edit);

/* To the model of the present. */
void edits_apply(Workload *workload, const EditSet *set);
void edits_copy(EditSet *target, const EditSet *source);

void past_copy(Past *target, const Past *source);
void past_add(Workload *workload, const Past *past);
void past_keep_only(Workload *workload, size_t index);

/* NULL if there is none. */
EditSet *past_sealed_set(Past *past, AkvStamp stamp);
void past_end_sealed(Workload *workload, AkvStamp stamp, bool committed);
bool past_is_sealed(const Past *past, const Edit *edit);

#endif
