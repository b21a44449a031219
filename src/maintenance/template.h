/* Gives a new database the rows of its template's acikv tables. */
#ifndef ACIKV_TEMPLATE_H
#define ACIKV_TEMPLATE_H

#include "nodes/parsenodes.h"

/* Call when the statement has run, and its transaction still keeps everyone out of the template. */
void acikv_copy_template(const CreatedbStmt *statement);

#endif
