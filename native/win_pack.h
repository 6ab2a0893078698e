#ifndef SD_WIN_PACK_H
#define SD_WIN_PACK_H

#include "win.h"

/* The most samples in a record of 512 bytes, and the fewest in one that is full. */
#define SD_PACK_MOST 721
#define SD_PACK_LEAST 103
#define SD_PACK_MAX_RATE 32767

#define SD_PACK_HELD 0  /* a second before it is missing */
#define SD_PACK_TAKEN 1 /* in its turn */
#define SD_PACK_LATE 2  /* and packed by itself */

/* A channel's samples that do not yet fill a record. Zero but for `codes` and `rate` at first. */
typedef struct {
    int64_t next;   /* the second that continues them, if `is_live` */
    double heard;   /* when the last were taken, on the caller's clock */
    double waiting; /* when the one that has waited longest arrived */
    uint32_t rate;
    uint32_t count;
    uint32_t is_live;
    char codes[12]; /* station, location, channel and network, as in the header */
    int32_t pending[SD_PACK_MOST];
} sd_pack_channel;

/* A miniSEED 2 record, with what is known of it. Times are nanoseconds. */
typedef struct {
    int64_t start, end;
    double rate;
    uint8_t origin; /* the caller's to use */
    uint8_t counts; /* its samples are integers */
    uint8_t kind;   /* the caller's, as is `check` */
    uint8_t spare;
    uint32_t check;
    uint8_t record[512];
} sd_pack_entry;

/* Packs blocks, in order of time, for the channels that their `channel` fields index, and says in
 * `fates` what became of each. One beyond a gap is held back, unless its second is at most
 * `overdue`. `arrivals` has each block's time of arrival, on the clock of `now`. No record crosses
 * midnight. `entries` has room for 2 + (SD_PACK_MOST + rate) / SD_PACK_LEAST for each block, and
 * `scratch` for SD_PACK_MOST + SD_PACK_MAX_RATE samples.
 * Returns the number of entries, or -1 if a block does not fit its channel or its data. */
int64_t sd_pack_feed(sd_pack_channel *channels, size_t channel_count, const uint8_t *data,
                     size_t size, const sd_win_block *blocks, size_t count, int64_t overdue,
                     const double *arrivals, double now, uint8_t *fates, int32_t *scratch,
                     sd_pack_entry *entries);

/* Packs each block by itself, and leaves the channels as they are. Each record begins with the two
 * bytes of its block's number. `entries` has room for 1 + rate / SD_PACK_LEAST for each block.
 * Returns as sd_pack_feed does. */
int64_t sd_pack_each(const sd_pack_channel *channels, size_t channel_count, const uint8_t *data,
                     size_t size, const sd_win_block *blocks, size_t count, int32_t *scratch,
                     sd_pack_entry *entries);

/* Packs what has waited since `waiting` or before, and ends the channels last heard by `heard`.
 * `entries` has room for one for each channel. Returns their number. */
size_t sd_pack_flush(sd_pack_channel *channels, size_t channel_count, double heard, double waiting,
                     sd_pack_entry *entries);

/* Puts the samples of records end to end, and each record's number of them in `lengths`. That is 0
 * for one that is damaged, or is not big-endian Steim-2 or 32-bit integers. `samples` has room for
 * SD_PACK_MOST for each record. Returns the number of samples. */
size_t sd_pack_decode(const sd_pack_entry *entries, size_t count, int32_t *samples,
                      int32_t *lengths);

#endif
