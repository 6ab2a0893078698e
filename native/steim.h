#ifndef SD_STEIM_H
#define SD_STEIM_H

#include <stddef.h>
#include <stdint.h>

/* The frames of a record of 512 bytes, and the most samples in them. */
#define SD_STEIM_FRAMES 7
#define SD_STEIM_MOST 721

/* Fills at most SD_STEIM_FRAMES big-endian frames of Steim-2, and returns how many samples they
 * hold: at least one. It stops early at a step beyond 30 bits. */
size_t sd_steim2_encode(const int32_t *samples, size_t count, uint8_t *frames, size_t frame_count);

/* Tells whether big-endian frames of Steim-1 or Steim-2, by `level`, hold `count` samples and end
 * on the value that they state. `samples` may be NULL, to check them only. */
int sd_steim_decode(int level, const uint8_t *frames, size_t frame_count, size_t count,
                    int32_t *samples);

#endif
