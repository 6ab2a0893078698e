#include "resample.h"

static int32_t round_and_clip(double value)
{
    if (value >= INT32_MAX)
        return INT32_MAX;
    if (value <= INT32_MIN)
        return INT32_MIN;
    return (int32_t)(value < 0 ? value - 0.5 : value + 0.5);
}

int sd_resample(const int64_t *times, const int32_t *samples, size_t count,
                const double *kernel, size_t kernel_len, int64_t reach,
                const int64_t *at, int32_t *out, size_t out_count)
{
    const double steps_per_ns = (double)(kernel_len - 1) / (double)reach;
    size_t first = 0;

    for (size_t k = 0; k < out_count; k++) {
        while (first < count && times[first] <= at[k] - reach)
            first++;

        double sum = 0, gain = 0;
        for (size_t i = first; i < count && times[i] < at[k] + reach; i++) {
            int64_t distance = times[i] < at[k] ? at[k] - times[i] : times[i] - at[k];
            double position = (double)distance * steps_per_ns;
            size_t j = (size_t)position;
            if (j + 1 >= kernel_len)
                continue;
            double weight = kernel[j] + (position - (double)j) * (kernel[j + 1] - kernel[j]);
            sum += weight * samples[i];
            gain += weight;
        }
        if (!(gain > 0))
            return -1;
        /* Dividing by each output's own gain keeps a large offset free of ripple. */
        out[k] = round_and_clip(sum / gain);
    }
    return 0;
}
