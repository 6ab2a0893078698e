/* WIN's seconds: a time in BCD before each run of channel blocks, on disk and in packets. */
#include <string.h>

#include "calendar.h"
#include "win.h"

static const size_t LENGTH_BYTES[] = {[SD_WIN_DISK] = 4, [SD_WIN_PACKET] = 2, [SD_WIN_OLD] = 0};

typedef struct {
    int64_t second;
    int leap;
    size_t header;
    uint64_t length; /* with the header, and perhaps more than there is */
} frame;

static uint64_t number_at(const uint8_t *bytes, size_t width)
{
    uint64_t value = 0;
    while (width--)
        value = value << 8 | *bytes++;
    return value;
}

/* 100 or more unless both digits are decimal. */
static int from_bcd(uint8_t byte) { return (byte & 15) > 9 ? 100 : 10 * (byte >> 4) + (byte & 15); }

static uint8_t to_bcd(int value) { return (uint8_t)(value / 10 << 4 | value % 10); }

/* Without a `century`, 70 to 99 are the last one's. */
static int read_time(const uint8_t *bcd, int century, frame *f)
{
    const int yy = from_bcd(bcd[0]), month = from_bcd(bcd[1]), day = from_bcd(bcd[2]);
    const int hour = from_bcd(bcd[3]), minute = from_bcd(bcd[4]), second = from_bcd(bcd[5]);
    const int year = 100 * (century ? century : yy < 70 ? 20 : 19) + yy;
    if (yy > 99 || month < 1 || month > 12 || day < 1 || hour > 23 || minute > 59 || second > 60)
        return 0;
    const int64_t days = sd_days_since_1970(year, month, day);
    f->second = 86400 * days + 3600 * hour + 60 * minute + second;
    f->leap = second == 60;
    return days < sd_days_since_1970(year, month + 1, 1);
}

static int read_frame(const uint8_t *in, size_t left, int form, frame *f)
{
    f->header = form == SD_WIN_HINET ? 16 : LENGTH_BYTES[form] + 6;
    if (left < f->header)
        return 0;
    if (form == SD_WIN_HINET) {
        const int century = from_bcd(in[0]), is_whole_second = !in[7] && number_at(in + 8, 4) == 10;
        f->length = f->header + number_at(in + 12, 4);
        return century >= 19 && century <= 21 && is_whole_second && read_time(in + 1, century, f);
    }
    f->length = form == SD_WIN_OLD ? left : number_at(in, LENGTH_BYTES[form]);
    return f->length >= f->header && read_time(in + LENGTH_BYTES[form], 0, f);
}

/* Lists the blocks from `at`, and returns where they stop making sense: `end`, if all is well. */
static size_t list_blocks(const uint8_t *data, size_t at, size_t end, size_t prefix, const frame *f,
                          sd_win_block *blocks, uint64_t *count)
{
    while (end - at >= prefix + 2) {
        const uint8_t *in = data + at + prefix;
        const size_t left = end - at - prefix;
        sd_win_block *b = &blocks[(*count)++];
        *b = (sd_win_block){
            .second = f->second,
            .leap = (uint8_t)f->leap,
            .offset = at + prefix,
            .prefix = (uint16_t)number_at(data + at, prefix),
            .number = (uint16_t)number_at(in, 2),
        };
        if (left < 8)
            break;
        const int is_long = in[2] >> 7;
        b->code = in[2] >> 4 & 7;
        b->rate = (uint32_t)(is_long ? number_at(in + 2, 3) & 0xFFFFF
                                     : number_at(in + 2, 2) & 0xFFF);
        if (b->code > 5 || !b->rate || sd_win_length(b->code, b->rate, is_long) > left)
            break;
        b->length = (uint32_t)sd_win_length(b->code, b->rate, is_long);
        at += prefix + b->length;
    }
    return at;
}

void sd_win_index(const uint8_t *data, size_t stop, size_t end, int form, sd_win_block *blocks,
                  size_t capacity, sd_win_scan *scan)
{
    size_t at = (size_t)scan->at, patience = end - at; /* blocks to try in vain, in all */
    int is_lost = 0;

    while (at < end && (at < stop || is_lost)) {
        if (form == SD_WIN_HINET && end - at >= 4 && !number_at(data + at, 4) && !is_lost) {
            at += 4; /* each file's header, which stays if files are simply joined */
            continue;
        }
        frame f;
        const uint64_t first = scan->count;
        if (read_frame(data + at, end - at, form, &f)) {
            const size_t last = f.length < end - at ? at + (size_t)f.length : end;
            if ((last - at) / 8 + 1 > capacity - first)
                break;
            const size_t prefix = form == SD_WIN_HINET ? 2 : 0;
            const size_t reached =
                list_blocks(data, at + f.header, last, prefix, &f, blocks, &scan->count);
            if (reached - at == f.length && !(is_lost && scan->count == first)) {
                at = reached;
                is_lost = 0;
                continue;
            }
            for (uint64_t i = first; i < scan->count; i++)
                blocks[i].suspect = 1;
            const size_t tried = (size_t)(scan->count - first);
            patience -= tried < patience ? tried : patience;
            /* Of a stretch that is damaged, only the second at its start is likely to be one. */
            if (is_lost)
                scan->count = first;
        }
        if (!is_lost && !scan->faults++)
            scan->fault_at = at;
        is_lost = 1;
        at = form == SD_WIN_OLD || !patience ? end : at + 1;
    }
    scan->at = at;
}

static uint8_t *write_time(uint8_t *out, const sd_win_block *b)
{
    const sd_date d = sd_date_of(b->second - b->leap);
    const int fields[] = {d.year % 100, d.month, d.day, d.hour, d.minute, d.second + b->leap};
    for (size_t i = 0; i < 6; i++)
        *out++ = to_bcd(fields[i]);
    return out;
}

size_t sd_win_frame(const uint8_t *data, const sd_win_block *blocks, size_t count, int form,
                    size_t most, uint8_t *out, uint64_t *ends)
{
    const size_t width = LENGTH_BYTES[form];
    uint8_t *at = out, *piece = out, *second = out;
    size_t pieces = 0;

    for (const sd_win_block *b = blocks; b < blocks + count; b++) {
        int is_new = b == blocks || b->second != b[-1].second || b->leap != b[-1].leap;
        const size_t size = (size_t)(at - piece) + (is_new ? width + 6 : 0) + b->length;
        if (at > piece && (size > most || (is_new && form == SD_WIN_OLD))) {
            ends[pieces++] = (uint64_t)(at - out);
            piece = at;
            is_new = 1;
        }
        if (is_new) {
            second = at;
            at = write_time(at + width, b);
        }
        memcpy(at, data + b->offset, b->length);
        at += b->length;
        for (size_t i = 0; i < width; i++)
            second[i] = (uint8_t)((size_t)(at - second) >> 8 * (width - 1 - i));
    }
    if (at > piece)
        ends[pieces++] = (uint64_t)(at - out);
    return pieces;
}
