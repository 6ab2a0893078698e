#ifndef SD_TRIGGER_H
#define SD_TRIGGER_H

#include <stddef.h>
#include <stdint.h>

#include "stalta.h"

/* The network's trigger: band-pass and STA/LTA on many channels, whose data comes in pieces.
 * What it finds does not depend on where the pieces were cut. Times are nanoseconds. */

#define SD_EDGE_OFF 0
#define SD_EDGE_ON 1
#define SD_EDGE_UNFIT 2 /* silent, flat, or far noisier than it usually is */
#define SD_EDGE_FIT 3

#define SD_PIECE_TAKEN 0
#define SD_PIECE_HELD 1 /* it lies beyond a gap that may yet be filled */
#define SD_PIECE_LATE 2

/* No channel makes more than two edges in this many samples, and two more at a gap. */
#define SD_TRIGGER_SPACING 8

typedef struct {
    sd_biquad filters[2];
    double rate, sta, lta, hold; /* hertz, and then lengths in samples */
    double on, off;              /* ratios of power */
    double least;                /* the power below which the LTA is not believed */
    /* The rest is all zero at first. */
    int64_t next, onset;
    int64_t age, learnt, flat, timer, above; /* counts of samples */
    double last, offset, memory[2][2];
    double short_term, long_term, usual, rough[2];
    int32_t state, is_fit, has_begun;
} sd_trigger_channel;

typedef struct {
    int64_t start, offset; /* its first sample's time, and place among the samples */
    int32_t channel, count;
} sd_piece;

typedef struct {
    int64_t time;
    int32_t channel, kind;
} sd_edge;

/* `pieces` are in order of time. One that starts by `overdue` is not held. Returns the edges. */
size_t sd_trigger_feed(sd_trigger_channel *channels, const sd_piece *pieces, size_t count,
                       const double *samples, int64_t overdue, uint8_t *fates, sd_edge *edges);

/* Takes it that the channels whose data ends before `time` have a gap there. */
size_t sd_trigger_expire(sd_trigger_channel *channels, size_t count, int64_t time, sd_edge *edges);

void sd_trigger_progress(const sd_trigger_channel *channels, size_t count, int64_t *next);

#endif
