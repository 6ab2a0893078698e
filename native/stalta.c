#include "stalta.h"

/* In counts squared. Below it, a dead channel would trigger on its last bit. */
#define LEAST_POWER 1.0

static double filter(const sd_biquad *f, double memory[2], double x)
{
    double y = f->b0 * x + memory[0];
    memory[0] = f->b1 * x - f->a1 * y + memory[1];
    memory[1] = f->b2 * x - f->a2 * y;
    return y;
}

double sd_band_pass(const sd_biquad filters[2], double memory[2][2], double x)
{
    return filter(&filters[1], memory[1], filter(&filters[0], memory[0], x));
}

/* A plain mean until there are `length` samples, so that it does not start from zero. */
static double average(double mean, double value, double length, int64_t age)
{
    return mean + (value - mean) / ((double)age < length ? (double)age : length);
}

size_t sd_stalta_run(const sd_stalta_settings *settings, sd_stalta_state *state,
                     const int32_t *samples, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (state->age++ == 0)
            state->offset = samples[i];
        /* The speck keeps a dead channel's memory clear of denormal numbers, which are slow. */
        double y = samples[i] - state->offset + (state->age & 1 ? 1e-9 : 0);
        y = sd_band_pass(settings->filters, state->memory, y);

        state->sta = average(state->sta, y * y, settings->sta, state->age);
        /* The long-term average holds still during a trigger, or the coda would raise it. */
        if (!state->triggered)
            state->lta = average(state->lta, y * y, settings->lta, state->age);
        double ratio = state->sta / (state->lta > LEAST_POWER ? state->lta : LEAST_POWER);

        if (!state->triggered) {
            if ((double)state->age > settings->lta && ratio > settings->on) {
                state->triggered = 1;
                return i + 1;
            }
        } else if (ratio < settings->off || state->triggered++ >= settings->longest) {
            if (ratio >= settings->off)
                state->lta = state->sta; /* the noise itself has risen */
            state->triggered = 0;
            return i + 1;
        }
    }
    return count;
}
