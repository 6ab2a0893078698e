#ifndef SD_WIN_H
#define SD_WIN_H

#include <stddef.h>
#include <stdint.h>

/* How seconds are framed. */
#define SD_WIN_DISK 0   /* 4 bytes of length, 6 of time */
#define SD_WIN_HINET 1  /* WIN32: 16 bytes of header, and 2 before each channel block */
#define SD_WIN_PACKET 2 /* 2 bytes of length, 6 of time */
#define SD_WIN_OLD 3    /* 6 bytes of time; the second runs to the end of the packet */

#define SD_WIN_MAX_RATE 1048575

/* One channel's samples of one second, and where they lie in a buffer. */
typedef struct {
    int64_t second; /* since 1970, on the clock that stamped it */
    uint64_t offset;
    uint32_t length; /* 0 marks the header at which a damaged second broke off */
    uint32_t rate;
    int32_t channel; /* the caller's to use */
    uint16_t number;
    uint16_t prefix; /* WIN32's organisation and network */
    uint8_t code;
    uint8_t leap;    /* it was stamped as second 60 */
    uint8_t suspect; /* the blocks of its second do not fill that exactly */
    uint8_t spare[5];
} sd_win_block;

typedef struct {
    uint64_t at;      /* in: where to begin; out: where to go on */
    uint64_t count;   /* in and out: blocks */
    uint64_t faults;  /* in and out: stretches that were not whole seconds */
    uint64_t fault_at; /* where the first of them begins */
} sd_win_scan;

/* The bytes in a block. `is_long` says that its header has 20 bits for the rate. */
size_t sd_win_length(int code, uint32_t rate, int is_long);

/* Lists the blocks of the seconds that begin in data[scan->at .. stop) and end by `end`. After a
 * fault it goes on at the next sound second. It stops early at a second that `blocks` may lack
 * room for, which is one for every 8 bytes and one more. */
void sd_win_index(const uint8_t *data, size_t stop, size_t end, int form, sd_win_block *blocks,
                  size_t capacity, sd_win_scan *scan);

/* Puts the samples of `count` indexed blocks end to end. Returns 0, or -1 if a block does not lie
 * within `size` or the samples do not fit in `capacity`. */
int sd_win_decode(const uint8_t *data, size_t size, const sd_win_block *blocks, size_t count,
                  int32_t *out, size_t capacity);

/* Encodes each block's `rate` samples in the smallest size code, and fills in its offset, length
 * and code. A step beyond 32 bits takes code 5, or without `absolute` wraps round in code 4.
 * `out` has room for 5 + 4 * rate bytes for each block. Returns the bytes written. */
size_t sd_win_encode(const int32_t *samples, sd_win_block *blocks, size_t count, int absolute,
                     uint8_t *out);

/* Frames blocks as seconds, in any form but HINET, and cuts those into pieces of at most `most`
 * bytes; a longer block gets a piece to itself. `out` has room for the blocks and 10 bytes more
 * for each, and `ends` for `count` offsets. Returns the number of pieces. */
size_t sd_win_frame(const uint8_t *data, const sd_win_block *blocks, size_t count, int form,
                    size_t most, uint8_t *out, uint64_t *ends);

/* Sets fresh[i] unless the block's number and second are in `recent` or `older`, and enters them
 * in `recent`. Each table is `slots` pairs of words, a power of two, zero at first, and must keep
 * `count` + 1 pairs free. Returns how many pairs it has taken. */
size_t sd_win_admit(const sd_win_block *blocks, size_t count, uint64_t *recent,
                    const uint64_t *older, size_t slots, uint8_t *fresh);

#endif
