/* Turns live WIN seconds into miniSEED records, and records into samples, thousands in one call.
 *
 * Steim-2 is as in appendix B of SEED 2.4: frames of 16 words, the first of which has two bits
 * on each of the others.
 */
#include "win_pack.h"

#include <string.h>

#include "calendar.h"

enum { RECORD = 512, HEADER = 64, WORDS = 112, INT32 = 3, STEIM2 = 11, NANO = 1000000000 };
enum { ACTIVITY_FLAGS = 36, LEAP_SECOND = 0x10 }; /* a byte of the header, and a bit of it */

/* By the number of differences in a word: their bits, its mark in the frame, and its own. */
static const struct { int bits; uint32_t mark, tag; } LAYOUTS[8] = {
    {0, 0, 0}, {30, 2, 1}, {15, 2, 2}, {10, 2, 3}, {8, 1, 0}, {6, 3, 0}, {5, 3, 1}, {4, 3, 2},
};

static void put(uint8_t *out, uint32_t value, int width)
{
    while (width--)
        *out++ = (uint8_t)(value >> 8 * width);
}

static uint32_t get(const uint8_t *in, int width)
{
    uint32_t value = 0;
    while (width--)
        value = value << 8 | *in++;
    return value;
}

/* A record's first difference is of no use to readers, and is left zero. */
static int64_t step_at(const int32_t *samples, size_t i)
{
    return i ? (int64_t)samples[i] - samples[i - 1] : 0;
}

/* How many differences from `first` go in one word; none if the first is beyond 30 bits. */
static size_t fitting(const int32_t *samples, size_t first, size_t count)
{
    uint64_t widest = 0;
    size_t n = 0;
    for (; n < 7 && first + n < count; n++) {
        const int64_t step = step_at(samples, first + n);
        widest |= (uint64_t)(step < 0 ? ~step : step);
        if (widest >> (LAYOUTS[n + 1].bits - 1))
            break;
    }
    return n;
}

/* Returns how many samples it has packed. It stops early at a step that is too large. */
static size_t steim2(const int32_t *samples, size_t count, uint32_t *words)
{
    size_t done = 0, n;
    for (size_t w = 3; w < WORDS; w++) {
        if (w % 16 == 0)
            continue;
        if (!(n = fitting(samples, done, count)))
            break;
        uint32_t word = 0;
        for (size_t i = 0; i < n; i++) {
            const uint32_t step = (uint32_t)step_at(samples, done++);
            word = word << LAYOUTS[n].bits | (step & (((uint32_t)1 << LAYOUTS[n].bits) - 1));
        }
        words[w] = word | LAYOUTS[n].tag << 30;
        words[w - w % 16] |= LAYOUTS[n].mark << (30 - 2 * (w % 16));
    }
    words[1] = (uint32_t)samples[0];
    words[2] = (uint32_t)samples[done - 1];
    return done;
}

/* The time of the sample that lies `before` samples before the second `next`. */
static int64_t time_of(const sd_pack_channel *c, int64_t next, size_t before)
{
    const int64_t seconds = ((int64_t)before + c->rate - 1) / c->rate;
    const int64_t index = seconds * c->rate - (int64_t)before;
    return (next - seconds) * NANO + (index * NANO + c->rate / 2) / c->rate;
}

/* As protocol/mseed/writing.py writes it. */
static void write_header(const sd_pack_channel *c, sd_pack_entry *e, size_t count, int encoding)
{
    const int64_t rounded = e->start + 500, second = rounded / NANO - (rounded % NANO < 0);
    const uint32_t micro = (uint32_t)((rounded - second * NANO) / 1000);
    const sd_date date = sd_date_of(second);
    const int has_1001 = micro % 100 != 0;
    uint8_t *h = e->record;

    memcpy(h, "000000D ", 8);
    memcpy(h + 8, c->codes, 12);
    put(h + 20, (uint32_t)date.year, 2);
    put(h + 22, (uint32_t)date.day_of_year, 2);
    put(h + 24, (uint32_t)(date.hour << 16 | date.minute << 8 | date.second), 3);
    put(h + 28, micro / 100, 2);
    put(h + 30, (uint32_t)count, 2);
    put(h + 32, c->rate << 16 | 1, 4);
    h[39] = (uint8_t)(1 + has_1001);
    put(h + 44, HEADER << 16 | 48, 4);
    put(h + 48, 1000u << 16 | (has_1001 ? 56 : 0), 4);
    put(h + 52, (uint32_t)encoding << 16 | 1 << 8 | 9, 3); /* big-endian, 2^9 bytes */
    if (has_1001) {
        put(h + 56, 1001, 2);
        put(h + 60, 255 << 8 | micro % 100, 2); /* the timing quality is unknown */
    }
}

/* Packs samples that end at the second `next`: all, or as many as fill records. Returns the rest. */
static size_t pack(const sd_pack_channel *c, const int32_t *samples, size_t count, int64_t next,
                   int all, sd_pack_entry **entries)
{
    while (count) {
        uint32_t words[WORDS] = {0};
        size_t done = steim2(samples, count, words);
        const int is_plain = done < count && done < WORDS;
        if (is_plain) {
            done = count < WORDS ? count : WORDS;
            memset(words, 0, sizeof words);
            memcpy(words, samples, done * sizeof *samples);
        }
        if (done == count && !all)
            break;
        sd_pack_entry *e = (*entries)++;
        *e = (sd_pack_entry){.rate = c->rate, .counts = 1};
        e->start = time_of(c, next, count);
        e->end = time_of(c, next, count - done);
        write_header(c, e, done, is_plain ? INT32 : STEIM2);
        for (size_t w = 0; w < WORDS; w++)
            put(e->record + HEADER + 4 * w, words[w], 4);
        samples += done;
        count -= done;
    }
    return count;
}

/* What is pending fits in one record, or it would have been packed. */
static void flush(sd_pack_channel *c, sd_pack_entry **entries)
{
    c->count = (uint32_t)pack(c, c->pending, c->count, c->next, 1, entries);
}

static void pack_alone(const sd_pack_channel *c, const sd_win_block *b, const int32_t *samples,
                       sd_pack_entry **entries)
{
    sd_pack_entry *first = *entries;
    pack(c, samples, b->rate, b->second + 1, 1, entries);
    for (; b->leap && first < *entries; first++)
        first->record[ACTIVITY_FLAGS] = LEAP_SECOND;
}

static int fits(const sd_pack_channel *channels, size_t channel_count, const sd_win_block *b)
{
    return (size_t)b->channel < channel_count && b->rate == channels[b->channel].rate;
}

int64_t sd_pack_feed(sd_pack_channel *channels, size_t channel_count, const uint8_t *data,
                     size_t size, const sd_win_block *blocks, size_t count, int64_t overdue,
                     const double *arrivals, double now, uint8_t *fates, int32_t *scratch,
                     sd_pack_entry *entries)
{
    sd_pack_entry *out = entries;
    int32_t *fresh = scratch + SD_PACK_MOST;

    for (size_t i = 0; i < count; i++) {
        const sd_win_block *b = &blocks[i];
        if (!fits(channels, channel_count, b))
            return -1;
        sd_pack_channel *c = &channels[b->channel];
        const int is_late = b->leap || (c->is_live && b->second < c->next);
        const int is_ahead = !is_late && c->is_live && b->second > c->next;
        fates[i] = is_late                           ? SD_PACK_LATE
                   : is_ahead && b->second > overdue ? SD_PACK_HELD
                                                     : SD_PACK_TAKEN;
        if (fates[i] == SD_PACK_HELD)
            continue;
        if (sd_win_decode(data, size, b, 1, fresh, SD_PACK_MAX_RATE))
            return -1;
        if (is_late) {
            pack_alone(c, b, fresh, &out);
            continue;
        }
        if (is_ahead || b->second % 86400 == 0)
            flush(c, &out);
        const size_t total = c->count + b->rate;
        memcpy(fresh - c->count, c->pending, c->count * sizeof *fresh);
        const size_t left = pack(c, fresh - c->count, total, b->second + 1, 0, &out);
        memcpy(c->pending, fresh + b->rate - left, left * sizeof *fresh);
        if (left <= b->rate || arrivals[i] < c->waiting)
            c->waiting = arrivals[i];
        c->count = (uint32_t)left;
        c->next = b->second + 1;
        c->heard = now;
        c->is_live = 1;
    }
    return out - entries;
}

int64_t sd_pack_each(const sd_pack_channel *channels, size_t channel_count, const uint8_t *data,
                     size_t size, const sd_win_block *blocks, size_t count, int32_t *scratch,
                     sd_pack_entry *entries)
{
    sd_pack_entry *out = entries;
    for (const sd_win_block *b = blocks; b < blocks + count; b++) {
        if (!fits(channels, channel_count, b) ||
            sd_win_decode(data, size, b, 1, scratch, SD_PACK_MAX_RATE))
            return -1;
        sd_pack_entry *first = out;
        for (pack_alone(&channels[b->channel], b, scratch, &out); first < out; first++)
            put(first->record, b->number, 2);
    }
    return out - entries;
}

size_t sd_pack_flush(sd_pack_channel *channels, size_t channel_count, double heard, double waiting,
                     sd_pack_entry *entries)
{
    sd_pack_entry *out = entries;
    for (sd_pack_channel *c = channels; c < channels + channel_count; c++) {
        if (c->heard <= heard || c->waiting <= waiting)
            flush(c, &out);
        if (c->heard <= heard)
            c->is_live = 0;
    }
    return (size_t)(out - entries);
}

/* From blockette 1000; 0 unless that says big-endian. */
static int encoding_of(const uint8_t *record)
{
    size_t at = get(record + 46, 2);
    for (int left = record[39]; left && at >= 48 && at + 8 <= RECORD; left--) {
        if (get(record + at, 2) == 1000)
            return record[at + 5] == 1 ? record[at + 4] : 0;
        at = get(record + at + 2, 2);
    }
    return 0;
}

/* Tells whether the frames hold `count` samples, and end on the value that they state. */
static int unsteim2(const uint8_t *frames, size_t words, size_t count, int32_t *samples)
{
    /* The number of differences in a word, by its mark and then by its first two bits. */
    static const uint8_t SIZES[4][4] = {{0, 0, 0, 0}, {4, 4, 4, 4}, {0, 1, 2, 3}, {5, 6, 7, 0}};
    uint32_t value = get(frames + 4, 4), marks = get(frames, 4);
    size_t done = 0;
    for (size_t w = 3; w < words && done < count; w++) {
        const uint32_t word = get(frames + 4 * w, 4);
        if (w % 16 == 0) {
            marks = word;
            continue;
        }
        int n = SIZES[marks >> (30 - 2 * (w % 16)) & 3][word >> 30];
        const int bits = LAYOUTS[n].bits;
        while (n-- && done < count) {
            const uint32_t sign = (uint32_t)1 << (bits - 1);
            value += done ? ((word >> n * bits & (2 * sign - 1)) ^ sign) - sign : 0;
            samples[done++] = (int32_t)value;
        }
    }
    return done == count && value == get(frames + 8, 4);
}

static size_t decode(const uint8_t *record, int32_t *samples)
{
    const size_t count = get(record + 30, 2), offset = get(record + 44, 2);
    const int encoding = encoding_of(record);
    if (count > SD_PACK_MOST || offset > RECORD - 64)
        return 0;
    const size_t words = (RECORD - offset) / 4;
    if (encoding == STEIM2)
        return unsteim2(record + offset, words, count, samples) ? count : 0;
    if (encoding != INT32 || count > words)
        return 0;
    for (size_t i = 0; i < count; i++)
        samples[i] = (int32_t)get(record + offset + 4 * i, 4);
    return count;
}

size_t sd_pack_decode(const sd_pack_entry *entries, size_t count, int32_t *samples,
                      int32_t *lengths)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        lengths[i] = (int32_t)decode(entries[i].record, samples + total);
        total += (size_t)lengths[i];
    }
    return total;
}
