#ifndef SD_RESAMPLE_H
#define SD_RESAMPLE_H

#include <stddef.h>
#include <stdint.h>

/* Evaluates a symmetric FIR filter at any instants, so one kernel serves every ratio of rates.
 *
 * kernel[j] is the filter's weight at a distance of j * reach / (kernel_len - 1) nanoseconds.
 * out[k] becomes the weighted mean of the samples less than `reach` from at[k], rounded, and
 * clipped to 32 bits. `times` and `at` are nanoseconds and ascend. `scratch` has room for
 * 2 * count numbers.
 *
 * Returns 0, or -1 if some instant has no samples within reach. */
int sd_resample(const int64_t *times, const int32_t *samples, size_t count,
                const double *kernel, size_t kernel_len, int64_t reach,
                const int64_t *at, int32_t *out, size_t out_count, double *scratch);

#endif
