/* Turns live WIN seconds into miniSEED records, and records into samples, thousands in one call. */
#include "win_pack.h"

#include <string.h>

#include "mseed.h"
#include "steim.h"

enum { RECORD = SD_MSEED_RECORD, FRAME = 64, STEIM2 = 11, NANO = 1000000000 };
enum { ACTIVITY_FLAGS = 36, LEAP_SECOND = 0x10 }; /* a byte of the header, and a bit of it */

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

/* The time of the sample that lies `before` samples before the second `next`. */
static int64_t time_of(const sd_pack_channel *c, int64_t next, size_t before)
{
    const int64_t seconds = ((int64_t)before + c->rate - 1) / c->rate;
    const int64_t index = seconds * c->rate - (int64_t)before;
    return (next - seconds) * NANO + (index * NANO + c->rate / 2) / c->rate;
}

/* Packs samples that end at the second `next`: all, or as many as fill records. Returns the rest. */
static size_t pack(const sd_pack_channel *c, const int32_t *samples, size_t count, int64_t next,
                   int all, sd_pack_entry **entries)
{
    sd_mseed_series series = {.factor = (int16_t)c->rate, .multiplier = 1};
    series.type = SD_MSEED_INT32;
    series.quality = SD_MSEED_NO_QUALITY;
    memcpy(series.codes, c->codes, sizeof series.codes);
    while (count) {
        sd_pack_entry e = {.start = time_of(c, next, count), .rate = c->rate, .counts = 1};
        const size_t done = sd_mseed_pack(&series, e.start, samples, count, e.record);
        if (done == count && !all)
            break;
        e.end = time_of(c, next, count - done);
        *(*entries)++ = e;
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

static size_t decode(const uint8_t *record, int32_t *samples)
{
    const size_t count = get(record + 30, 2), offset = get(record + 44, 2);
    const int encoding = encoding_of(record);
    if (count > SD_PACK_MOST || offset > RECORD - FRAME)
        return 0;
    const size_t room = RECORD - offset;
    if (encoding == STEIM2)
        return sd_steim_decode(2, record + offset, room / FRAME, count, samples) ? count : 0;
    if (encoding != SD_MSEED_INT32 || count > room / 4)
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
