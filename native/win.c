/* WIN's channel blocks: a number, a size code and a rate, one whole sample, then differences. */
#include "win.h"

enum { ABSOLUTE = 5, LONG_HEADER = 8, MOST_IN_SHORT_HEADER = 4095 };

static uint32_t read_be(const uint8_t *bytes, int width)
{
    uint32_t value = 0;
    for (int i = 0; i < width; i++)
        value = value << 8 | bytes[i];
    return value;
}

static uint8_t *write_be(uint8_t *out, uint32_t value, int width)
{
    for (int i = width - 1; i >= 0; i--)
        *out++ = (uint8_t)(value >> 8 * i);
    return out;
}

static uint32_t with_sign(uint32_t value, int bits)
{
    const uint32_t sign = (uint32_t)1 << (bits - 1);
    return (value ^ sign) - sign;
}

size_t sd_win_length(int code, uint32_t rate, int is_long)
{
    const size_t width = code == ABSOLUTE ? 4 : (size_t)code;
    return 8 + (size_t)is_long + (code ? width * (rate - 1) : rate / 2);
}

/* The sums are unsigned, so they wrap as they do in WIN's own programs. */
static inline void add_up(const uint8_t *in, int width, uint32_t rate, uint32_t sum, int32_t *out)
{
    for (uint32_t i = 1; i < rate; i++, in += width)
        out[i] = (int32_t)(sum += with_sign(read_be(in, width), 8 * width));
}

static void decode_block(const uint8_t *in, int code, uint32_t rate, int32_t *out)
{
    in += in[2] >> 4 & LONG_HEADER ? 5 : 4;
    uint32_t sum = read_be(in, 4), i = 1;
    out[0] = (int32_t)sum;
    in += 4;
    switch (code) {
    case 0:
        for (; i + 1 < rate; i += 2, in++) {
            out[i] = (int32_t)(sum += with_sign(*in >> 4, 4));
            out[i + 1] = (int32_t)(sum += with_sign(*in & 15, 4));
        }
        if (i < rate)
            out[i] = (int32_t)(sum + with_sign(*in >> 4, 4));
        break;
    /* A constant width lets the compiler make a loop for each. */
    case 1: add_up(in, 1, rate, sum, out); break;
    case 2: add_up(in, 2, rate, sum, out); break;
    case 3: add_up(in, 3, rate, sum, out); break;
    case 4: add_up(in, 4, rate, sum, out); break;
    default:
        for (; i < rate; i++, in += 4)
            out[i] = (int32_t)read_be(in, 4);
    }
}

int sd_win_decode(const uint8_t *data, size_t size, const sd_win_block *blocks, size_t count,
                  int32_t *out, size_t capacity)
{
    for (const sd_win_block *b = blocks; b < blocks + count; b++) {
        if (b->offset > size || b->length > size - b->offset || b->length < 8)
            return -1;
        const uint8_t *in = data + b->offset;
        if (b->code > ABSOLUTE || !b->rate || b->rate > SD_WIN_MAX_RATE || b->rate > capacity ||
            b->length != sd_win_length(b->code, b->rate, in[2] >> 7))
            return -1;
        decode_block(in, b->code, b->rate, out);
        out += b->rate;
        capacity -= b->rate;
    }
    return 0;
}

static int smallest_code(const int32_t *samples, uint32_t rate, int absolute)
{
    uint64_t widest = 0;
    for (uint32_t i = 1; i < rate; i++) {
        const int64_t step = (int64_t)samples[i] - samples[i - 1];
        widest |= (uint64_t)(step < 0 ? ~step : step);
    }
    if (widest < 8)
        return 0;
    for (int code = 1; code <= 4; code++)
        if (!(widest >> (8 * code - 1)))
            return code;
    return absolute ? ABSOLUTE : 4;
}

size_t sd_win_encode(const int32_t *samples, sd_win_block *blocks, size_t count, int absolute,
                     uint8_t *out)
{
    uint8_t *at = out;
    for (sd_win_block *b = blocks; b < blocks + count; samples += b->rate, b++) {
        const uint32_t code = (uint32_t)smallest_code(samples, b->rate, absolute);
        b->offset = (uint64_t)(at - out);
        b->code = (uint8_t)code;
        at = write_be(at, b->number, 2);
        if (b->rate > MOST_IN_SHORT_HEADER)
            at = write_be(at, (code | LONG_HEADER) << 20 | b->rate, 3);
        else
            at = write_be(at, code << 12 | b->rate, 2);
        at = write_be(at, (uint32_t)samples[0], 4);
        for (uint32_t i = 1; i < b->rate; i++) {
            const uint32_t step = (uint32_t)samples[i] - (uint32_t)samples[i - 1];
            if (code == ABSOLUTE)
                at = write_be(at, (uint32_t)samples[i], 4);
            else if (code)
                at = write_be(at, step, (int)code);
            else if (i % 2)
                *at++ = (uint8_t)(step << 4);
            else
                at[-1] |= step & 15;
        }
        b->length = (uint32_t)((uint64_t)(at - out) - b->offset);
    }
    return (size_t)(at - out);
}

/* The slot that holds `key`, or the free one where it belongs. */
static size_t find(const uint64_t *table, size_t slots, uint64_t key)
{
    size_t slot = (size_t)(key * 0x9E3779B97F4A7C15u >> 32) & (slots - 1);
    while (table[2 * slot] && table[2 * slot] != key)
        slot = (slot + 1) & (slots - 1);
    return 2 * slot;
}

size_t sd_win_admit(const sd_win_block *blocks, size_t count, uint64_t *recent,
                    const uint64_t *older, size_t slots, uint8_t *fresh)
{
    size_t taken = 0;
    for (size_t i = 0; i < count; i++) {
        /* A pair is a channel's key for 64 seconds, and a bit for each of them. */
        const uint64_t second = (uint64_t)blocks[i].second, bit = (uint64_t)1 << second % 64;
        const uint64_t key = second / 64 << 18 | (uint64_t)blocks[i].number << 2 |
                             (uint64_t)blocks[i].leap << 1 | 1;
        uint64_t *pair = recent + find(recent, slots, key);
        if (!pair[0]) {
            pair[0] = key;
            pair[1] = older[find(older, slots, key) + 1];
            taken++;
        }
        fresh[i] = !(pair[1] & bit);
        pair[1] |= bit;
    }
    return taken;
}
