/* Any symbols are safe to repair or convert; errors within the code's reach are all undone. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "fec.h"

static const unsigned FIELDS[][2] = {{251, 6}, {241, 7}, {113, 3}};

static void convert_and_back(const uint8_t *digits, size_t len, unsigned prime, size_t bytes)
{
    uint8_t *number = malloc(bytes), *again = malloc(len);
    if (len <= SD_RADIX_MAX_DIGITS && sd_radix_convert(digits, len, prime, number, bytes, 256) == 0) {
        assert(sd_radix_convert(number, bytes, 256, again, len, prime) == 0);
        assert(memcmp(digits, again, len) == 0);
    }
    free(again);
    free(number);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 5)
        return 0;
    const unsigned prime = FIELDS[data[0] % 3][0], root = FIELDS[data[0] % 3][1];
    const unsigned parity = data[1] % 70;
    const size_t depth = data[2] % 6, bytes = data[3], len = size - 4;
    data += 4;

    uint8_t *symbols = malloc(len), *sound = malloc(len);
    for (size_t i = 0; i < len; i++)
        symbols[i] = sound[i] = data[i] % prime;
    convert_and_back(symbols, len, prime, bytes);
    if (sd_fec_repair(symbols, len, depth, parity, prime, root) >= 0)
        assert(sd_fec_repair(symbols, len, depth, parity, prime, root) == 0);

    if (sd_fec_protect(sound, len, depth, parity, prime, root) == 0) {
        memcpy(symbols, sound, len);
        for (size_t n = 0; n < depth * (parity / 2); n++) { /* parity / 2 in each codeword */
            size_t at = n % depth + depth * (data[n] % (len / depth));
            symbols[at] = data[len - 1 - n] % prime;
        }
        assert(sd_fec_repair(symbols, len, depth, parity, prime, root) >= 0);
        assert(memcmp(symbols, sound, len) == 0);
    }
    free(sound);
    free(symbols);
    return 0;
}
