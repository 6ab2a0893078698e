/* Range-codes first differences under the forecasts of codec_model.c. Both ends learn those
 * from past samples, so a payload carries no parameters. */

#include "codec.h"

#include "codec_model.h"

#define FULL_RANGE (UINT64_C(1) << 56)
#define LEAST_RANGE (FULL_RANGE >> 8)

/* ---- The encoder ---- */

typedef struct {
    uint8_t *bytes;
    size_t capacity;
    size_t size;    /* bytes shifted out, whether they fit or not */
    size_t settled; /* those that no carry can change; after them come `held` and then 0xff's */
    uint8_t held;
    uint64_t low, range;
} Encoder;

/* Writes the bytes held back. As none is written twice, a copy of the encoder is a way back. */
static void settle(Encoder *out, unsigned carry)
{
    for (unsigned byte = out->held; out->settled < out->size; out->settled++, byte = 0xff)
        if (out->settled < out->capacity)
            out->bytes[out->settled] = (uint8_t)(byte + carry);
}

static void shift_out(Encoder *out)
{
    unsigned top = (unsigned)(out->low / LEAST_RANGE);
    if (top != 0xff || !out->size) {
        settle(out, top >> 8);
        out->held = (uint8_t)top;
    }
    out->size++;
    out->low = out->low % LEAST_RANGE << 8;
    out->range <<= 8;
}

/* Narrows the range to the parts from `start` up to `end` of 2^bits. */
static void put(Encoder *out, int64_t start, int64_t end, int bits)
{
    out->range >>= bits;
    out->low += out->range * (uint64_t)start;
    out->range *= (uint64_t)(end - start);
    while (out->range < LEAST_RANGE)
        shift_out(out);
}

static void put_bits(Encoder *out, int64_t value, int bits)
{
    value &= (INT64_C(1) << bits) - 1;
    put(out, value, value + 1, bits);
}

/* The length of the magnitude, its bits after the leading one, and the sign. */
static void put_number(Encoder *out, int64_t value)
{
    int64_t magnitude = value < 0 ? -value : value;
    int length = sd_bit_length(magnitude);
    put_bits(out, length, 6);
    put_bits(out, magnitude * 2 + (value < 0), length);
}

static void put_binned(Encoder *out, const sd_model *model, int64_t difference)
{
    sd_bin bin;
    if (sd_model_bin_of(model, difference, &bin)) {
        put(out, bin.start, bin.end, SD_TOTAL_BITS);
        put_bits(out, bin.multiple, bin.shift);
    } else {
        put(out, SD_ESCAPE, SD_TOTAL, SD_TOTAL_BITS);
        put_number(out, difference);
    }
}

static void put_difference(Encoder *out, sd_model *model, int64_t difference)
{
    if (sd_model_stuck(model)) {
        bool ended = difference != 0;
        put(out, ended ? 0 : model->run_end, ended ? model->run_end : SD_TOTAL, SD_TOTAL_BITS);
        sd_model_learn_run(model, ended);
        if (!ended)
            return;
    }
    if (model->age)
        put_binned(out, model, difference);
    else
        put_number(out, difference);
    sd_model_learn(model, difference);
}

size_t sd_codec_encode(const int32_t *samples, size_t count,
                       uint8_t *payload, size_t capacity, size_t *size)
{
    Encoder out = {.bytes = payload, .capacity = capacity, .range = FULL_RANGE};
    sd_model model;
    sd_model_reset(&model);
    size_t done = 0;
    for (; done < count; done++) {
        Encoder before = out;
        if (done)
            put_difference(&out, &model, (int64_t)samples[done] - samples[done - 1]);
        else
            put_number(&out, samples[0]);
        if (out.size >= capacity) {
            out = before;
            break;
        }
    }
    if (done) {
        /* One more byte, followed by the zeros that the decoder supplies, lies in the range. */
        out.low += LEAST_RANGE - 1;
        shift_out(&out);
        settle(&out, 0);
    }
    *size = out.size;
    return done;
}

/* ---- The decoder ---- */

enum { LOOKAHEAD = 6 }; /* the zeros read after a payload's last byte */

typedef struct {
    const uint8_t *bytes;
    size_t size, read;
    uint64_t code, range;
    bool invalid;
} Decoder;

static void shift_in(Decoder *in)
{
    in->code = in->code << 8 | (in->read < in->size ? in->bytes[in->read] : 0);
    in->read++;
}

/* Cuts the range into 2^bits parts and tells which the code is in. `take` must follow. */
static int64_t peek(Decoder *in, int bits)
{
    in->range >>= bits;
    uint64_t point = in->code / in->range;
    in->invalid |= point >> bits != 0;
    return in->invalid ? 0 : (int64_t)point;
}

static void take(Decoder *in, int64_t start, int64_t end)
{
    in->code -= in->range * (uint64_t)start;
    in->range *= (uint64_t)(end - start);
    for (; in->range < LEAST_RANGE; in->range <<= 8)
        shift_in(in);
}

static int64_t get_bits(Decoder *in, int bits)
{
    int64_t value = peek(in, bits);
    take(in, value, value + 1);
    return value;
}

static int64_t get_number(Decoder *in)
{
    int length = (int)get_bits(in, 6);
    in->invalid |= length > 32;
    if (in->invalid)
        return 0;
    int64_t bits = get_bits(in, length), value = ((INT64_C(1) << length) + bits) / 2;
    return bits & 1 ? -value : value;
}

static int64_t get_binned(Decoder *in, const sd_model *model)
{
    int64_t point = peek(in, SD_TOTAL_BITS);
    if (point >= SD_ESCAPE) {
        take(in, SD_ESCAPE, SD_TOTAL);
        return get_number(in);
    }
    sd_bin bin;
    in->invalid |= !sd_model_bin_at(model, point, &bin);
    take(in, bin.start, bin.end);
    return (bin.multiple + get_bits(in, bin.shift)) * model->step;
}

static int64_t get_difference(Decoder *in, sd_model *model)
{
    if (sd_model_stuck(model)) {
        bool ended = peek(in, SD_TOTAL_BITS) < model->run_end;
        take(in, ended ? 0 : model->run_end, ended ? model->run_end : SD_TOTAL);
        sd_model_learn_run(model, ended);
        if (!ended)
            return 0;
    }
    int64_t difference = model->age ? get_binned(in, model) : get_number(in);
    sd_model_learn(model, difference);
    return difference;
}

int sd_codec_decode(const uint8_t *payload, size_t size, int32_t *samples, size_t count)
{
    if (!count)
        return size ? SD_CODEC_INVALID : 0;
    Decoder in = {.bytes = payload, .size = size, .range = FULL_RANGE};
    while (in.read <= LOOKAHEAD)
        shift_in(&in);
    sd_model model;
    sd_model_reset(&model);
    for (size_t i = 0; i < count; i++) {
        int64_t sample = i ? samples[i - 1] + get_difference(&in, &model) : get_number(&in);
        if (in.read > size + LOOKAHEAD)
            return SD_CODEC_TRUNCATED;
        if (in.invalid || sample < INT32_MIN || sample > INT32_MAX)
            return SD_CODEC_INVALID;
        samples[i] = (int32_t)sample;
    }
    return in.read == size + LOOKAHEAD && in.code < LEAST_RANGE ? 0 : SD_CODEC_INVALID;
}
