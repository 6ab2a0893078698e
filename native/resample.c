#include "resample.h"

enum { LANES = 8 };

static int32_t round_and_clip(double value)
{
    if (value >= INT32_MAX)
        return INT32_MAX;
    if (value <= INT32_MIN)
        return INT32_MIN;
    return (int32_t)(value < 0 ? value - 0.5 : value + 0.5);
}

/* Fills in the weights of `count` samples for the instant `at`, and returns their sum. */
static double weigh(const int64_t *times, size_t count, int64_t at, const double *kernel,
                    size_t kernel_len, int64_t reach, double *weights)
{
    const double steps_per_ns = (double)(kernel_len - 1) / (double)reach;
    double gain = 0;

    for (size_t i = 0; i < count; i++) {
        int64_t distance = times[i] < at ? at - times[i] : times[i] - at;
        double position = (double)distance * steps_per_ns;
        size_t j = (size_t)position;
        weights[i] = 0;
        if (j + 1 < kernel_len)
            weights[i] = kernel[j] + (position - (double)j) * (kernel[j + 1] - kernel[j]);
        gain += weights[i];
    }
    return gain;
}

/* Separate sums in a fixed order: the compiler can vectorise them, and every machine agrees. */
static double dot(const double *a, const double *b, size_t count)
{
    double sums[LANES] = {0}, sum = 0;
    size_t i = 0;

    for (; i + LANES <= count; i += LANES)
        for (size_t lane = 0; lane < LANES; lane++)
            sums[lane] += a[i + lane] * b[i + lane];
    for (; i < count; i++)
        sum += a[i] * b[i];
    for (size_t lane = 0; lane < LANES; lane++)
        sum += sums[lane];
    return sum;
}

int sd_resample(const int64_t *times, const int32_t *samples, size_t count,
                const double *kernel, size_t kernel_len, int64_t reach,
                const int64_t *at, int32_t *out, size_t out_count, double *scratch)
{
    double *values = scratch, *weights = scratch + count, gain = 0;
    size_t first = 0, stop = 0; /* the samples within reach */
    size_t even_from = 0;       /* from here to `stop`, the samples are evenly spaced */
    size_t weighed_from = 0, weighed_count = 0;
    int64_t weighed_phase = 0;

    for (size_t k = 0; k < out_count; k++) {
        for (; stop < count && times[stop] < at[k] + reach; stop++) {
            values[stop] = samples[stop];
            if (stop > 1 && times[stop] - times[stop - 1] != times[stop - 1] - times[stop - 2])
                even_from = stop - 1;
        }
        while (first < stop && times[first] <= at[k] - reach)
            first++;
        if (first == stop)
            return -1;

        /* Where one rate is a multiple of the other, every output has the same weights. */
        int64_t phase = at[k] - times[first];
        if (phase != weighed_phase || stop - first != weighed_count || even_from > weighed_from) {
            weighed_phase = phase;
            weighed_from = first;
            weighed_count = stop - first;
            gain = weigh(times + first, weighed_count, at[k], kernel, kernel_len, reach, weights);
        }
        if (!(gain > 0))
            return -1;
        /* Dividing by each output's own gain keeps a large offset free of ripple. */
        out[k] = round_and_clip(dot(weights, values + first, weighed_count) / gain);
    }
    return 0;
}
