#ifndef SD_CODEC_H
#define SD_CODEC_H

#include <stddef.h>
#include <stdint.h>

/* Lossless coding of 32-bit samples, as docs/codec.md specifies it. */

/* No sample adds more bytes than this to a payload, and no byte holds more samples than that. */
#define SD_CODEC_MAX_BYTES_PER_SAMPLE 10
#define SD_CODEC_MAX_SAMPLES_PER_BYTE 32768

#define SD_CODEC_TRUNCATED -1 /* the payload ends before its samples do */
#define SD_CODEC_INVALID -2   /* it holds what no encoder writes, or goes on after its samples */

/* Codes the longest prefix of `samples` that fits in `capacity` bytes, and reads at most one
 * sample beyond it. Returns the number of samples coded and sets `*size` to the bytes used. */
size_t sd_codec_encode(const int32_t *samples, size_t count,
                       uint8_t *payload, size_t capacity, size_t *size);

/* Decodes a payload of exactly `count` samples. Any bytes are safe to pass.
 * Returns 0 or one of the errors above, after which `samples` holds nothing of use. */
int sd_codec_decode(const uint8_t *payload, size_t size, int32_t *samples, size_t count);

#endif
