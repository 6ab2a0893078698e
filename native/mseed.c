/* miniSEED 2 in bulk, as in chapter 8 of SEED 2.4. Reading takes only the usual kind of record, and
 * leaves any other, and all damage, to libmseed. */
#include "mseed.h"

#include <math.h>
#include <string.h>

#include "calendar.h"
#include "steim.h"

enum { FIXED_HEADER = 48, FRAME = 64, INT16 = 1, STEIM1 = 10, STEIM2 = 11, NANO = 1000000000 };
/* Places in the fixed header. */
enum { CODES = 8, YEAR = 20, DAY = 22, HOUR = 24, TICKS = 28, COUNT = 30, FACTOR = 32 };
enum { ACTIVITY = 36, CLOCK = 37, QUALITY = 38, BLOCKETTES = 39, CORRECTION = 40, DATA = 44 };
/* Bits of its flags. */
enum { CORRECTED = 0x02, LEAP_ADDED = 0x10, LEAP_DROPPED = 0x20, LOCKED = 0x20, DOUBTFUL = 0x80 };

static void put(uint8_t *out, uint64_t value, int width)
{
    while (width--)
        *out++ = (uint8_t)(value >> 8 * width);
}

static uint64_t get(const uint8_t *in, int width)
{
    uint64_t value = 0;
    while (width--)
        value = value << 8 | *in++;
    return value;
}

static size_t width_of(int encoding)
{
    return encoding == INT16 ? 2 : encoding == SD_MSEED_FLOAT64 ? 8 : 4;
}

/* Between big-endian samples and this machine's, in either direction. */
static void reorder(uint8_t *out, const uint8_t *in, size_t count, size_t width)
{
    for (size_t at = 0; at < count * width; at += width) {
        if (width == 8)
            memcpy(out + at, &(uint64_t){get(in + at, 8)}, 8);
        else
            memcpy(out + at, &(uint32_t){(uint32_t)get(in + at, 4)}, 4);
    }
}

/* Links a blockette of 8 bytes or more to the one before. Returns where its body begins. */
static uint8_t *add_blockette(uint8_t *record, unsigned kind)
{
    const size_t at = FIXED_HEADER + 8 * (size_t)record[BLOCKETTES]++;
    put(record + (at == FIXED_HEADER ? at - 2 : at - 6), at, 2);
    put(record + at, kind, 2);
    return record + at + 4;
}

static void write_header(const sd_mseed_series *s, int64_t start, size_t count, int encoding,
                         size_t data_offset, uint8_t *h)
{
    const int64_t rounded = start + 500, second = rounded / NANO - (rounded % NANO < 0);
    const uint32_t micro = (uint32_t)((rounded - second * NANO) / 1000);
    const sd_date date = sd_date_of(second);

    memcpy(h, "000000D ", CODES);
    memcpy(h + CODES, s->codes, sizeof s->codes);
    put(h + YEAR, (uint32_t)(date.year << 16 | date.day_of_year), 4);
    put(h + HOUR, (uint32_t)(date.hour << 16 | date.minute << 8 | date.second), 3);
    put(h + TICKS, micro / 100, 2);
    put(h + COUNT, count, 2);
    put(h + FACTOR, (uint32_t)(uint16_t)s->factor << 16 | (uint16_t)s->multiplier, 4);
    h[ACTIVITY] = s->flags & SD_MSEED_LEAP_SECOND ? LEAP_ADDED : 0;
    h[CLOCK] = s->flags & SD_MSEED_CLOCK_LOCKED ? LOCKED : 0;
    h[QUALITY] = s->flags & SD_MSEED_QUESTIONABLE ? DOUBTFUL : 0;
    put(h + DATA, data_offset, 2);
    put(add_blockette(h, 1000), (uint32_t)encoding << 16 | 1 << 8 | 9, 3); /* big-endian, 2^9 */
    if (micro % 100 || s->quality != SD_MSEED_NO_QUALITY)
        put(add_blockette(h, 1001), (uint32_t)s->quality << 8 | micro % 100, 2);
    if (s->rate)
        reorder(add_blockette(h, 100), (const uint8_t *)&s->rate, 1, 4);
}

size_t sd_mseed_pack(const sd_mseed_series *series, int64_t start, const void *samples,
                     size_t count, uint8_t *record)
{
    const size_t header = series->rate ? 2 * FRAME : FRAME, room = SD_MSEED_RECORD - header;
    const size_t width = width_of(series->type);
    const size_t plain = count < room / width ? count : room / width;
    size_t done = 0;
    if (series->type == SD_MSEED_INT32)
        done = sd_steim2_encode(samples, count, record + header, room / FRAME);
    const int is_plain = done < plain;
    memset(record, 0, is_plain ? SD_MSEED_RECORD : header);
    if (is_plain)
        reorder(record + header, samples, done = plain, width);
    write_header(series, start, done, is_plain ? series->type : STEIM2, header, record);
    return done;
}

size_t sd_mseed_write(const sd_mseed_series *series, int64_t start, uint64_t ticks,
                      uint32_t numerator, const void *samples, size_t count, uint8_t *records,
                      int64_t *firsts)
{
    const uint64_t whole = ticks / numerator, part = ticks % numerator;
    size_t written = 0;
    for (size_t first = 0; first < count; written++) {
        const uint64_t elapsed = first * whole + (first * part + numerator / 2) / numerator;
        const uint8_t *rest = (const uint8_t *)samples + first * width_of(series->type);
        firsts[written] = (int64_t)first;
        first += sd_mseed_pack(series, (int64_t)((uint64_t)start + elapsed), rest, count - first,
                               records + written * SD_MSEED_RECORD);
    }
    return written;
}

static int begins_record(const uint8_t *h)
{
    for (int i = 0; i < 6; i++)
        if (h[i] && h[i] != ' ' && (h[i] < '0' || h[i] > '9'))
            return 0;
    return h[6] && strchr("DRQM", h[6]) && (!h[7] || h[7] == ' ');
}

static int has_codes(const uint8_t *codes)
{
    for (int i = 0; i < 12; i++) {
        const int c = codes[i], letter = c | 0x20;
        if (!(c == ' ' || (c >= '0' && c <= '9') || (letter >= 'a' && letter <= 'z')))
            return 0;
    }
    return codes[0] != ' ' && codes[7] != ' '; /* a station and a channel */
}

static int read_start(const uint8_t *h, sd_mseed_record *r)
{
    const int year = (int)get(h + YEAR, 2), day = (int)get(h + DAY, 2);
    const int hour = h[HOUR], minute = h[HOUR + 1], second = h[HOUR + 2];
    int64_t ticks = (int64_t)get(h + TICKS, 2);
    /* 2056 reads the same in both byte orders. */
    if (year < 1900 || year >= 2056 || day < 1 || day > 365 + (year % 4 == 0 && year != 1900) ||
        hour > 23 || minute > 59 || second > 59 || ticks > 9999)
        return 0;
    if (!(h[ACTIVITY] & CORRECTED))
        ticks += (int32_t)get(h + CORRECTION, 4);
    const int64_t days = sd_days_since_1970(year, 1, 1) + day - 1;
    r->start = (days * 86400 + hour * 3600 + minute * 60 + second) * NANO + ticks * 100000;
    return 1;
}

static int read_blockettes(const uint8_t *h, size_t size, sd_mseed_record *r)
{
    size_t at = (size_t)get(h + FIXED_HEADER - 2, 2), end = FIXED_HEADER;
    int seen = 0, left = h[BLOCKETTES];
    for (; at; at = (size_t)get(h + at + 2, 2), left--) {
        if (at < end || at + 12 > size)
            return 0;
        const uint64_t kind = get(h + at, 2);
        const uint8_t *body = h + at + 4;
        const int bit = kind == 100 ? 1 : kind == 1000 ? 2 : kind == 1001 ? 4 : 0;
        if (!bit || seen & bit)
            return 0;
        seen |= bit;
        end = at + (kind == 100 ? 12 : 8);
        if (kind == 100) {
            reorder((uint8_t *)&r->series.rate, body, 1, 4);
            r->rate = r->series.rate;
        } else if (kind == 1001) {
            r->series.quality = body[0] <= 100 ? body[0] : SD_MSEED_NO_QUALITY;
            r->start += 1000 * (int8_t)body[1];
        } else if (body[1] == 1 && body[2] >= 7 && body[2] <= 16) {
            r->encoding = body[0];
            r->length = 1u << body[2];
        }
    }
    return !left && end <= r->data_offset && r->data_offset < r->length && r->length <= size;
}

static double nominal_rate(int factor, int multiplier)
{
    const double rate = factor < 0 ? -1.0 / factor : factor;
    return multiplier < 0 ? rate / -multiplier : rate * multiplier;
}

static int steim(const uint8_t *h, const sd_mseed_record *r, int32_t *samples)
{
    const size_t frames = (r->length - r->data_offset) / FRAME;
    return sd_steim_decode(r->encoding - STEIM1 + 1, h + r->data_offset, frames, r->count, samples);
}

static int read_record(const uint8_t *h, size_t size, sd_mseed_record *r)
{
    if (size < FIXED_HEADER || !begins_record(h) || !has_codes(h + CODES))
        return 0;
    memset(r, 0, sizeof *r);
    sd_mseed_series *s = &r->series;
    memcpy(s->codes, h + CODES, sizeof s->codes);
    s->factor = (int16_t)get(h + FACTOR, 2);
    s->multiplier = (int16_t)get(h + FACTOR + 2, 2);
    s->quality = SD_MSEED_NO_QUALITY;
    s->flags = (h[CLOCK] & LOCKED ? SD_MSEED_CLOCK_LOCKED : 0) |
               (h[QUALITY] & DOUBTFUL ? SD_MSEED_QUESTIONABLE : 0) |
               (h[ACTIVITY] & (LEAP_ADDED | LEAP_DROPPED) ? SD_MSEED_LEAP_SECOND : 0);
    r->rate = nominal_rate(s->factor, s->multiplier);
    r->count = (uint16_t)get(h + COUNT, 2);
    r->data_offset = (uint16_t)get(h + DATA, 2);
    if (!read_start(h, r) || !read_blockettes(h, size, r) || !r->count)
        return 0;
    if (!(r->rate >= 1e-3 && r->rate <= 1e6)) /* at a slower one, its end could be out of range */
        return 0;
    const int is_float = r->encoding == SD_MSEED_FLOAT32 || r->encoding == SD_MSEED_FLOAT64;
    s->type = is_float ? r->encoding : SD_MSEED_INT32;
    if (r->encoding == STEIM1 || r->encoding == STEIM2)
        return steim(h, r, NULL);
    return (is_float || r->encoding == INT16 || r->encoding == SD_MSEED_INT32) &&
           r->count * width_of(r->encoding) <= r->length - r->data_offset;
}

size_t sd_mseed_index(const uint8_t *data, size_t size, size_t *at, size_t stop,
                      sd_mseed_record *records, size_t room)
{
    size_t count = 0;
    while (count < room && *at < stop && read_record(data + *at, size - *at, &records[count])) {
        records[count].offset = *at;
        *at += records[count++].length;
    }
    return count;
}

size_t sd_mseed_run(const sd_mseed_record *records, size_t count, size_t most)
{
    const sd_mseed_record *head = records;
    const double tolerance = fmin(1000, NANO / head->rate / 2);
    size_t n = 1;
    for (size_t samples = head->count; n < count; samples += records[n++].count) {
        const sd_mseed_record *r = &records[n];
        const double due = (double)samples * NANO / head->rate;
        if (memcmp(&r->series, &head->series, sizeof r->series) || samples + r->count > most ||
            fabs((double)(r->start - head->start) - due) > tolerance)
            break;
    }
    return n;
}

void sd_mseed_decode(const uint8_t *data, const sd_mseed_record *records, size_t count,
                     void *samples)
{
    uint8_t *out = samples;
    for (const sd_mseed_record *r = records; r < records + count; r++) {
        const uint8_t *h = data + r->offset, *in = h + r->data_offset;
        if (r->encoding == STEIM1 || r->encoding == STEIM2)
            steim(h, r, (int32_t *)out);
        else if (r->encoding == INT16)
            for (size_t i = 0; i < r->count; i++)
                ((int32_t *)out)[i] = (int16_t)get(in + 2 * i, 2);
        else
            reorder(out, in, r->count, width_of(r->encoding));
        out += r->count * width_of(r->series.type);
    }
}
