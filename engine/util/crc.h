/* CRC32C. */
#ifndef AKV_CRC_H
#define AKV_CRC_H

#include <stddef.h>
#include <stdint.h>

/* Uses the CPU's instruction if it has one. */
uint32_t akv_crc(const void *data, size_t bytes);

/* The same value by table. */
uint32_t akv_crc_portable(const void *data, size_t bytes);

#endif
