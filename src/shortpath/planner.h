/* Puts statements on one row on the short path. */
#ifndef ACIKV_PLANNER_H
#define ACIKV_PLANNER_H

/* Call before installing other planner or executor hooks, so that those enclose these. */
void acikv_short_path_init(void);

#endif
