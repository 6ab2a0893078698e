/* Any bytes are safe to decode; any samples come back exactly, within any limit. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "codec.h"

static void round_trip(const int32_t *samples, size_t count, size_t capacity)
{
    uint8_t *payload = malloc(capacity);
    size_t size, coded = sd_codec_encode(samples, count, payload, capacity, &size);
    assert(size <= capacity && coded <= count);
    assert(coded == count || capacity < count * SD_CODEC_MAX_BYTES_PER_SAMPLE);

    int32_t *again = malloc(coded * sizeof *again);
    assert(sd_codec_decode(payload, size, again, coded) == 0);
    assert(memcmp(samples, again, coded * sizeof *again) == 0);
    free(again);
    free(payload);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    size_t number = (size_t)(data[0] & 15) << 8 | data[1], shift = 2 * (data[0] >> 4);
    data += 2, size -= 2;

    /* Exact sizes on the heap, so that the sanitizer sees a single byte too many. */
    int32_t *decoded = malloc(number * sizeof *decoded);
    if (sd_codec_decode(data, size, decoded, number) == 0)
        round_trip(decoded, number, number * SD_CODEC_MAX_BYTES_PER_SAMPLE);
    free(decoded);

    size_t count = size / 4;
    int32_t *samples = malloc(count * sizeof *samples);
    memcpy(samples, data, count * sizeof *samples);
    for (size_t i = 0; i < count; i++)
        samples[i] >>= shift;
    round_trip(samples, count, number);
    free(samples);
    return 0;
}
