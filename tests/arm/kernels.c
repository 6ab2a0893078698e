/* Runs one kernel on the numbers in standard input, and prints its status and then its output.
 * An array is given as its length and then its items. */

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "codec.h"
#include "fec.h"
#include "resample.h"

static int64_t number(void)
{
    int64_t value;
    if (scanf("%" SCNd64, &value) != 1)
        exit(2);
    return value;
}

static double real(void)
{
    double value;
    if (scanf("%lf", &value) != 1)
        exit(2);
    return value;
}

#define READ(type, name, item)                                \
    size_t name##_len = (size_t)number();                     \
    type *name = calloc(name##_len + 1, sizeof(type));        \
    for (size_t i = 0; i < name##_len; i++)                   \
        name[i] = (type)item()

#define PRINT(status, items, count)                           \
    printf("%" PRId64, (int64_t)(status));                    \
    for (size_t i = 0; i < (count); i++)                      \
        printf(" %" PRId64, (int64_t)(items)[i])

static void encode(void)
{
    READ(int32_t, samples, number);
    size_t size, capacity = samples_len * SD_CODEC_MAX_BYTES_PER_SAMPLE;
    uint8_t *payload = malloc(capacity);
    size_t coded = sd_codec_encode(samples, samples_len, payload, capacity, &size);
    PRINT(coded, payload, size);
}

static void decode(void)
{
    READ(uint8_t, payload, number);
    size_t count = (size_t)number();
    int32_t *samples = calloc(count, sizeof *samples);
    int status = sd_codec_decode(payload, payload_len, samples, count);
    PRINT(status, samples, count);
}

static void fec(int kernel(uint8_t *, size_t, size_t, unsigned, unsigned, unsigned))
{
    READ(uint8_t, symbols, number);
    READ(unsigned, code, number); /* depth, parity, prime, root */
    int status = kernel(symbols, symbols_len, code[0], code[1], code[2], code[3]);
    PRINT(status, symbols, symbols_len);
}

static void resample(void)
{
    READ(int64_t, times, number);
    READ(int32_t, samples, number);
    READ(double, kernel, real);
    READ(int64_t, at, number);
    int32_t *out = calloc(at_len, sizeof *out);
    double *scratch = calloc(2 * times_len, sizeof *scratch);
    int status = sd_resample(times, samples, times_len, kernel, kernel_len, number(), at, out,
                             at_len, scratch);
    PRINT(status, out, at_len);
}

int main(int argc, char **argv)
{
    const char *name = argc == 2 ? argv[1] : "";
    if (!strcmp(name, "encode"))
        encode();
    else if (!strcmp(name, "decode"))
        decode();
    else if (!strcmp(name, "protect"))
        fec(sd_fec_protect);
    else if (!strcmp(name, "repair"))
        fec(sd_fec_repair);
    else if (!strcmp(name, "resample"))
        resample();
    else
        return 2;
    return 0;
}
