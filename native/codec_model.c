/* An adaptive lattice predicts each difference, and a bell curve of adaptive width says how far
 * off it may be. Every constant here is part of the format. */

#include "codec_model.h"

_Static_assert((int64_t)UINT64_MAX >> 1 == -1, "casts must wrap and shifts must keep the sign");

enum {
    FRACTION = 12, /* bits below the point in predictions, errors and scales */
    ONE = 1 << FRACTION,
    RARE = SD_TOTAL - SD_ESCAPE, /* the least share of a run's end, and of its going on */
    BINS = 256,
    BIN_FLOOR = 16, /* every bin's share on top of what the curve gives it */
    KNOTS = 64,
};

static int64_t min(int64_t a, int64_t b) { return a < b ? a : b; }
static int64_t max(int64_t a, int64_t b) { return a > b ? a : b; }
static int64_t clamp(int64_t x, int64_t low, int64_t high) { return min(max(x, low), high); }
static int64_t magnitude(int64_t x) { return x < 0 ? -x : x; }

/* Wraps where it would overflow, which spoils a prediction alike at both ends. */
static int64_t product(int64_t a, int64_t b, int shift)
{
    return (int64_t)((uint64_t)a * (uint64_t)b) >> shift;
}

int sd_bit_length(int64_t x)
{
    int length = 0;
    for (; x > 0; x >>= 1)
        length++;
    return length;
}

static int64_t gcd(int64_t a, int64_t b)
{
    while (a > 1) {
        int64_t rest = b % a;
        b = a;
        a = rest;
    }
    return a ? a : b;
}

/* ---- The predictor: Burg's lattice, updated at every sample ---- */

/* (sum - diff) / (sum + diff) in units of 2^-16. */
static int64_t reflection(const sd_stage *stage)
{
    uint64_t sum = stage->sum, total = sum + stage->diff;
    if (total >> 46)
        return (int64_t)(sum / (total >> 17) - 0x10000);
    return (int64_t)((sum << 17) / (total | 1) - 0x10000);
}

/* Takes in a value, with its errors multiplied by `weight` / 2^32, and predicts the next. */
static int64_t advance(sd_stage *stages, int64_t value, int64_t weight)
{
    /* The forward error before and after the update: learning from the first lets the stages'
     * divisions overlap, and passing on the second makes the lattice settle much sooner. */
    int64_t before = value, after = value, entering = value, prediction = 0;
    for (sd_stage *stage = stages; stage < stages + SD_ORDER; stage++) {
        int64_t backward = stage->backward;
        int64_t sum = product(before + backward, weight, 32);
        int64_t diff = product(before - backward, weight, 32);
        stage->sum += (uint64_t)(sum * sum);
        stage->diff += (uint64_t)(diff * diff);
        before -= stage->term;

        int64_t k = reflection(stage);
        stage->backward = entering;
        stage->term = product(k, entering, 16);
        prediction += stage->term;
        entering = backward - product(k, after, 16);
        after -= product(k, backward, 16);
    }
    return prediction;
}

/* Early stages follow the ground; late ones mostly see the digitizer's unchanging filter. */
static void forget(sd_stage *stages)
{
    for (int m = 0; m < SD_ORDER; m++) {
        int shift = 2 + m / 12;
        stages[m].sum -= stages[m].sum >> shift;
        stages[m].diff -= stages[m].diff >> shift;
    }
}

/* ---- The model: all that both ends know of the next difference ---- */

void sd_model_reset(sd_model *model)
{
    *model = (sd_model){.blend = ONE / 2, .step = 1, .run_end = SD_TOTAL / 4};
}

/* The blend leans to whichever mean would have told this error better. */
static void learn_scale(sd_model *model, int64_t error)
{
    if (model->age) {
        int64_t excess = min(error * ONE / model->scale, 4 * ONE) - ONE;
        int64_t lead = clamp((model->fast - model->slow) * ONE / model->scale, -ONE, ONE);
        model->blend = clamp(model->blend + (excess * lead >> 15), 0, ONE);
    }
    int memory = model->age < 128 ? sd_bit_length(model->age / 2) : 6;
    model->fast += (error - model->fast) >> min(memory, 3);
    model->slow += (error - model->slow) >> memory;
    model->scale = model->slow + product(model->fast - model->slow, model->blend, FRACTION);
    model->scale = max(model->scale, ONE / 16);
}

/* The step is nearly always 1, and a division takes long. */
static int64_t in_steps(const sd_model *model, int64_t x)
{
    return model->step > 1 ? x / model->step : x;
}

static void learn_step(sd_model *model, int64_t difference)
{
    if (in_steps(model, difference) * model->step != difference)
        model->step = 1;
    model->common = gcd(model->common, magnitude(difference));
    if (++model->changes % 32 == 8) {
        model->step = model->common;
        model->common = 0;
    }
}

void sd_model_learn(sd_model *model, int64_t difference)
{
    model->run = difference ? 0 : model->run + 1;
    if (difference)
        learn_step(model, difference);

    /* Cut down to size, a spike or a jump does not ring on in the lattice and the scale. */
    int64_t error = difference * ONE - model->prediction;
    if (model->age) {
        int64_t bound = 16 * (model->scale + ONE);
        error = clamp(error, -bound, bound);
    }
    learn_scale(model, magnitude(error));

    /* Weighting by the inverse of the scale keeps a loud past from drowning a quiet present. */
    int64_t level = model->fast + ONE / 4;
    if (!model->age)
        model->root = INT64_C(1) << sd_bit_length(level) / 2;
    model->root = (model->root + level / model->root) / 2;
    int64_t prediction = advance(model->stages, model->prediction + error,
                                 (INT64_C(1) << 30) / model->root);
    model->prediction = clamp(prediction, -(INT64_C(1) << 44), INT64_C(1) << 44);

    /* The memory starts short, as each stage's first input comes from stages still unsettled. */
    if (model->age++ == model->forget_at) {
        forget(model->stages);
        model->forget_at = model->age + min(model->age / 8, 48);
    }
}

bool sd_model_stuck(const sd_model *model)
{
    return model->run >= (in_steps(model, model->scale) >= 8 * ONE ? 2 : 16);
}

void sd_model_learn_run(sd_model *model, bool ended)
{
    model->run_end += ((ended ? SD_ESCAPE : RARE) - model->run_end) >> 4;
}

/* ---- The bins: the model's forecast as shares of the probability ---- */

/* Student's t with 16 degrees of freedom, cumulated from -8 to 8 mean absolute errors. */
static const int32_t CURVE[KNOTS + 1] = {
           0,       20,       49,       92,      158,      258,      409,      640,      996,
        1545,     2395,     3716,     5773,     8983,    13991,    21800,    33948,    52771,
       81766,   126071,   193066,   293045,   439862,   651347,   949167,  1357771,  1902012,
     2603337,  3474802,  4515863,  5708382,  7015508,  8384512,  9753516, 11060642, 12253161,
    13294222, 14165687, 14867012, 15411253, 15819857, 16117677, 16329162, 16475979, 16575958,
    16642953, 16687258, 16716253, 16735076, 16747224, 16755033, 16760041, 16763251, 16765308,
    16766629, 16767479, 16768028, 16768384, 16768615, 16768766, 16768866, 16768932, 16768975,
    16769004, 16769024,
};

/* Each bin holds 2^shift multiples of the step, and the middle one holds the prediction. */
typedef struct {
    int shift;
    int64_t first;  /* the lowest multiple in bin 0, over 2^shift */
    int64_t centre; /* the prediction, in bins */
    int64_t scale;  /* in bins */
    int64_t slope;  /* knots per bin */
} Bins;

static Bins lay_bins(const sd_model *model)
{
    int64_t scale = max(in_steps(model, model->scale), ONE / 16);
    int shift = sd_bit_length(scale / (8 * ONE));
    int64_t centre = (in_steps(model, model->prediction) + ONE / 2) >> shift;
    return (Bins){
        .shift = shift,
        .first = (centre >> FRACTION) - BINS / 2,
        .centre = (centre & (ONE - 1)) + BINS / 2 * ONE,
        .scale = scale >> shift,
        .slope = 4 * ONE * ONE / (scale >> shift),
    };
}

/* The share of all the bins below this one. */
static int64_t below(const Bins *bins, int64_t bin)
{
    int64_t at = KNOTS / 2 * ONE + ((bin * ONE - bins->centre) * bins->slope >> FRACTION);
    at = clamp(at, 0, KNOTS * ONE - 1);
    const int32_t *knot = CURVE + (at >> FRACTION);
    return knot[0] + ((knot[1] - knot[0]) * (at & (ONE - 1)) >> FRACTION) + bin * BIN_FLOOR;
}

/* Inverts the curve for a bin at or near the one whose share holds `point`. */
static int64_t guess_bin(const Bins *bins, int64_t point)
{
    int32_t height = (int32_t)clamp(point - BINS / 2 * BIN_FLOOR, 0, CURVE[KNOTS] - 1), knot = -1;
    for (int i = 0; i < KNOTS; i++)
        knot += CURVE[i] <= height;
    int64_t part = (int64_t)(height - CURVE[knot]) * ONE / (CURVE[knot + 1] - CURVE[knot]);
    int64_t at = (knot - KNOTS / 2) * ONE + part;
    return clamp((bins->centre + (at * bins->scale >> (FRACTION + 2))) >> FRACTION, 0, BINS - 1);
}

bool sd_model_bin_of(const sd_model *model, int64_t difference, sd_bin *found)
{
    Bins bins = lay_bins(model);
    int64_t multiple = in_steps(model, difference), bin = (multiple >> bins.shift) - bins.first;
    if (multiple * model->step != difference || bin < 0 || bin >= BINS)
        return false;
    *found = (sd_bin){below(&bins, bin), below(&bins, bin + 1), multiple, bins.shift};
    return true;
}

bool sd_model_bin_at(const sd_model *model, int64_t point, sd_bin *found)
{
    Bins bins = lay_bins(model);
    int64_t bin = guess_bin(&bins, point), start, end;
    while ((start = below(&bins, bin)) > point && bin > 0)
        bin--;
    for (; (end = below(&bins, bin + 1)) <= point && bin < BINS - 1; start = end)
        bin++;
    *found = (sd_bin){start, end, (bins.first + bin) * (INT64_C(1) << bins.shift), bins.shift};
    return start <= point && point < end;
}
