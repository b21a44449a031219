/* Keeps a checkpoint from ending before the store's image has caught up with its redo position. */
#ifndef ACIKV_FENCE_H
#define ACIKV_FENCE_H

/* For the worker.  While the fence is up, it must call the next two often. */
void acikv_fence_set(bool up);

/* Whether a checkpoint has begun that the image is behind, so that a persist is needed. */
bool acikv_fence_is_reached(void);

/* Call when it was not, or after that persist. */
void acikv_fence_let_pass(void);

#endif
