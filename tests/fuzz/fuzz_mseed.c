/* Any bytes are safe to index. What is found decodes, and survives being written and read again. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "mseed.h"

enum { ROOM = 1024 };

static void write_and_read(sd_mseed_series series, const void *samples, size_t count)
{
    static sd_mseed_record records[ROOM];
    static int64_t firsts[ROOM];
    const size_t bytes = count * (series.type == SD_MSEED_FLOAT64 ? 8 : 4);
    uint8_t *data = malloc((bytes / 384 + 1) * SD_MSEED_RECORD), *again = malloc(bytes);
    series.factor = series.multiplier = 1;
    series.rate = series.rate != 0;
    const size_t written = sd_mseed_write(&series, 0, 1000000000, 1, samples, count, data, firsts);
    size_t at = 0, size = written * SD_MSEED_RECORD;
    assert(sd_mseed_index(data, size, &at, size, records, ROOM) == written);
    assert(sd_mseed_run(records, written, count) == written);
    sd_mseed_decode(data, records, written, again);
    assert(!memcmp(samples, again, bytes));
    free(data);
    free(again);
}

static void read_all(const uint8_t *data, size_t size)
{
    sd_mseed_record record;
    for (size_t at = 0; sd_mseed_index(data, size, &at, size, &record, 1);) {
        assert(at <= size);
        void *samples = malloc(record.count * (record.series.type == SD_MSEED_FLOAT64 ? 8u : 4u));
        sd_mseed_decode(data, &record, 1, samples);
        write_and_read(record.series, samples, record.count);
        free(samples);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const sd_mseed_series series = {"A      HHZXX", 1, 1, 0, SD_MSEED_INT32, 0, 100, 0};
    read_all(data, size);
    if (size < 4)
        return 0;
    int32_t *samples = memcpy(malloc(size), data, size);
    write_and_read(series, samples, size / 4);
    /* Chance seldom makes a header, so the bytes also alter a sound record. */
    uint8_t *record = malloc(SD_MSEED_RECORD);
    sd_mseed_pack(&series, 0, samples, size / 4, record);
    for (size_t i = 0; i + 1 < size && i < 16; i += 2)
        record[data[i]] ^= data[i + 1];
    read_all(record, SD_MSEED_RECORD);
    free(record);
    free(samples);
    return 0;
}
