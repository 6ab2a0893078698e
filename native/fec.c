#include "fec.h"

#include <stdbool.h>

#define GROUP 4 /* digits handled at once: 256^4 * 256^4 still fits in 64 bits */

int sd_radix_convert(const uint8_t *in, size_t in_len, unsigned in_base,
                     uint8_t *out, size_t out_len, unsigned out_base)
{
    if (in_base < 2 || in_base > 256 || out_base < 2 || out_base > 256
        || out_len > SD_RADIX_MAX_DIGITS)
        return -1;

    const uint64_t limb_base = (uint64_t)(out_base * out_base) * (out_base * out_base);
    const size_t limb_count = (out_len + GROUP - 1) / GROUP;
    uint32_t limbs[SD_RADIX_MAX_DIGITS / GROUP] = {0}; /* least significant first */
    size_t used = 0;

    for (size_t i = 0; i < in_len;) {
        uint64_t scale = 1, carry = 0;
        for (int k = 0; k < GROUP && i < in_len; k++, i++) {
            scale *= in_base;
            carry = carry * in_base + in[i];
        }
        for (size_t j = 0; j < used || carry; j++) {
            if (j == limb_count)
                return -1;
            if (j == used)
                used++;
            carry += limbs[j] * scale;
            limbs[j] = (uint32_t)(carry % limb_base);
            carry /= limb_base;
        }
    }
    for (size_t i = 0; i < out_len; i++) {
        out[out_len - 1 - i] = (uint8_t)(limbs[i / GROUP] % out_base);
        limbs[i / GROUP] /= out_base;
    }
    return limb_count && limbs[limb_count - 1] ? -1 : 0;
}

typedef struct {
    unsigned prime, root, parity;
} code;

/* One codeword within the interleaved symbols. Its first symbol is the highest power of x. */
typedef struct {
    uint8_t *first;
    size_t stride, len;
} word;

/* Lowest power first. */
typedef struct {
    unsigned at[SD_FEC_MAX_PARITY + 1];
} polynomial;

static unsigned power(unsigned base, unsigned exponent, unsigned prime)
{
    unsigned result = 1;
    for (; exponent; exponent >>= 1, base = base * base % prime)
        if (exponent & 1)
            result = result * base % prime;
    return result;
}

static unsigned inverse(unsigned value, unsigned prime)
{
    return power(value, prime - 2, prime);
}

static unsigned evaluate(const polynomial *p, unsigned terms, unsigned x, unsigned prime)
{
    unsigned sum = 0;
    while (terms--)
        sum = (sum * x + p->at[terms]) % prime;
    return sum;
}

/* The coefficient of x^n in a * b. */
static unsigned product_term(const polynomial *a, const polynomial *b, unsigned n, unsigned prime)
{
    unsigned sum = 0;
    for (unsigned i = 0; i <= n; i++)
        sum += a->at[i] * b->at[n - i];
    return sum % prime;
}

static bool is_code(code c, size_t len, size_t depth)
{
    return c.prime > 2 && c.prime < 256 && c.root < c.prime && c.parity <= SD_FEC_MAX_PARITY
           && depth > 0 && len / depth >= c.parity && (len + depth - 1) / depth < c.prime;
}

static word nth_word(uint8_t *symbols, size_t len, size_t depth, size_t n)
{
    return (word){symbols + n, depth, (len - n + depth - 1) / depth};
}

static polynomial generator(code c)
{
    polynomial g = {{1}};
    for (unsigned n = 1, root = c.root; n <= c.parity; n++, root = root * c.root % c.prime) {
        for (unsigned i = n; i > 0; i--) /* times (x - root) */
            g.at[i] = (g.at[i - 1] + g.at[i] * (c.prime - root)) % c.prime;
        g.at[0] = g.at[0] * (c.prime - root) % c.prime;
    }
    return g;
}

/* The checks are minus the remainder of data * x^parity over the generator. */
static void protect_word(code c, const polynomial *g, word w)
{
    polynomial rest = {{0}};
    for (size_t i = 0; i < w.len - c.parity; i++) {
        unsigned lead = c.prime - (w.first[i * w.stride] + rest.at[c.parity - 1]) % c.prime;
        for (unsigned j = c.parity - 1; j > 0; j--)
            rest.at[j] = (rest.at[j - 1] + lead * g->at[j]) % c.prime;
        rest.at[0] = lead * g->at[0] % c.prime;
    }
    for (unsigned j = 0; j < c.parity; j++)
        w.first[(w.len - 1 - j) * w.stride] = (uint8_t)((c.prime - rest.at[j]) % c.prime);
}

static polynomial syndromes(code c, word w)
{
    polynomial s = {{0}};
    for (unsigned j = 0, x = c.root; j < c.parity; j++, x = x * c.root % c.prime)
        for (size_t i = 0; i < w.len; i++)
            s.at[j] = (s.at[j] * x + w.first[i * w.stride]) % c.prime;
    return s;
}

/* Berlekamp-Massey: the shortest recurrence that the syndromes obey. Returns its length. */
static unsigned find_locator(code c, const polynomial *s, polynomial *locator)
{
    polynomial previous = {{1}};
    unsigned length = 0, shift = 1, previous_miss = 1;

    *locator = previous;
    for (unsigned n = 0; n < c.parity; n++, shift++) {
        unsigned miss = product_term(locator, s, n, c.prime);
        if (!miss)
            continue;
        polynomial before = *locator;
        unsigned factor = c.prime - miss * inverse(previous_miss, c.prime) % c.prime;
        for (unsigned i = shift; i <= c.parity; i++)
            locator->at[i] = (locator->at[i] + factor * previous.at[i - shift]) % c.prime;
        if (2 * length <= n) {
            length = n + 1 - length;
            previous = before;
            previous_miss = miss;
            shift = 0;
        }
    }
    return length;
}

static int repair_word(code c, word w)
{
    polynomial s = syndromes(c, w), locator, evaluator, slope;
    unsigned errors = find_locator(c, &s, &locator), found = 0;
    if (2 * errors > c.parity)
        return -1;

    for (unsigned i = 0; i < errors; i++) {
        evaluator.at[i] = product_term(&locator, &s, i, c.prime);
        slope.at[i] = (i + 1) * locator.at[i + 1] % c.prime;
    }
    /* Chien's search for the locator's roots, and Forney's formula for the value at each. */
    const unsigned step = inverse(c.root, c.prime);
    unsigned x = 1;
    for (size_t i = w.len; i-- && found < errors; x = x * step % c.prime) {
        if (evaluate(&locator, errors + 1, x, c.prime))
            continue;
        unsigned fix = evaluate(&evaluator, errors, x, c.prime)
                       * inverse(evaluate(&slope, errors, x, c.prime), c.prime);
        w.first[i * w.stride] = (uint8_t)((w.first[i * w.stride] + fix) % c.prime);
        found++;
    }
    return found == errors ? (int)errors : -1;
}

int sd_fec_protect(uint8_t *symbols, size_t len, size_t depth,
                   unsigned parity, unsigned prime, unsigned root)
{
    const code c = {prime, root, parity};
    if (!is_code(c, len, depth))
        return -1;

    const polynomial g = generator(c);
    for (size_t n = 0; parity && n < depth; n++)
        protect_word(c, &g, nth_word(symbols, len, depth, n));
    return 0;
}

int sd_fec_repair(uint8_t *symbols, size_t len, size_t depth,
                  unsigned parity, unsigned prime, unsigned root)
{
    const code c = {prime, root, parity};
    if (!is_code(c, len, depth))
        return -1;

    int total = 0;
    for (size_t n = 0; parity && n < depth; n++) {
        int corrected = repair_word(c, nth_word(symbols, len, depth, n));
        if (corrected < 0)
            return -1;
        total += corrected;
    }
    return total;
}
