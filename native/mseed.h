#ifndef SD_MSEED_H
#define SD_MSEED_H

#include <stddef.h>
#include <stdint.h>

#define SD_MSEED_RECORD 512 /* of the records that are written */

/* SEED's numbers for the types of samples. */
#define SD_MSEED_INT32 3
#define SD_MSEED_FLOAT32 4
#define SD_MSEED_FLOAT64 5

#define SD_MSEED_CLOCK_LOCKED 1
#define SD_MSEED_QUESTIONABLE 2
#define SD_MSEED_LEAP_SECOND 4
#define SD_MSEED_NO_QUALITY 255

/* What the records of one series have in common. */
typedef struct {
    char codes[12]; /* station, location, channel and network, as in the header */
    int16_t factor, multiplier;
    float rate; /* for blockette 100; 0 if the factor and multiplier are exact */
    uint8_t type, flags, quality;
    uint8_t spare;
} sd_mseed_series;

/* A sound record in a buffer. Its start is in nanoseconds. */
typedef struct {
    int64_t start;
    double rate;
    uint64_t offset;
    uint32_t length;
    uint16_t count, data_offset;
    sd_mseed_series series;
    uint8_t encoding;
    uint8_t spare[7];
} sd_mseed_record;

/* Writes one record with as many of the samples as it holds, and returns their number. Integers
 * are Steim-2, or plain if that holds more. */
size_t sd_mseed_pack(const sd_mseed_series *series, int64_t start, const void *samples,
                     size_t count, uint8_t *record);

/* Writes all the samples, of which there are under 2^32, at `numerator` in `ticks` nanoseconds.
 * `firsts` gets the index of each record's first. Returns the number of records. */
size_t sd_mseed_write(const sd_mseed_series *series, int64_t start, uint64_t ticks,
                      uint32_t numerator, const void *samples, size_t count, uint8_t *records,
                      int64_t *firsts);

/* Lists the records that follow each other from `*at` and begin before `stop`, and moves `*at` past
 * them. It stops at any that is not usual: sound, of version 2, big-endian, with valid codes, and
 * with no blockettes but 100, 1000 and 1001. Returns their number, at most `room`. */
size_t sd_mseed_index(const uint8_t *data, size_t size, size_t *at, size_t stop,
                      sd_mseed_record *records, size_t room);

/* How many records from the first are one series, with none over a microsecond off its times and
 * at most `most` samples in all. At least one. */
size_t sd_mseed_run(const sd_mseed_record *records, size_t count, size_t most);

/* Puts the samples of records of one type end to end. They must have been listed from `data`. */
void sd_mseed_decode(const uint8_t *data, const sd_mseed_record *records, size_t count,
                     void *samples);

#endif
