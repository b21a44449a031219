/* Adapts a plan's scans of acikv tables as the plan starts. */
#ifndef ACIKV_PLAN_START_H
#define ACIKV_PLAN_START_H

void acikv_plan_start_init(void);

#endif
