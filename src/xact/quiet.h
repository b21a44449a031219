/* Brings the next persist forward after a write to a table that is seldom written. */
#ifndef ACIKV_QUIET_H
#define ACIKV_QUIET_H

#include "utils/rel.h"

/* Call for each row written, with the subtransaction's XID.  Cheap when repeated. */
void acikv_quiet_note_write(Relation relation, TransactionId writer);

/* Forgets the writes of a subtransaction that has aborted, and of its children. */
void acikv_quiet_roll_back(SubTransactionId subtransaction);

/* Call when the session has committed DDL. */
void acikv_quiet_note_ddl(void);

/* Call once the set is finished or left.  `at_risk` if it has committed and is not yet durable. */
void acikv_quiet_end(bool at_risk);

#endif
