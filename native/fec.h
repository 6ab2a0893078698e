#ifndef SD_FEC_H
#define SD_FEC_H

#include <stddef.h>
#include <stdint.h>

/* Reed-Solomon over a prime field. A field of 251 symbols leaves five byte values free for the
 * frame marker and for what modems react to, so nothing is ever escaped and a damaged byte is
 * exactly one damaged symbol. */

#define SD_FEC_MAX_PARITY 64
#define SD_RADIX_MAX_DIGITS 512

/* Rewrites a number, most significant digit first, from one base (2 to 256) into another.
 * Returns 0, or -1 if it needs more than out_len digits or an argument is out of range. */
int sd_radix_convert(const uint8_t *in, size_t in_len, unsigned in_base,
                     uint8_t *out, size_t out_len, unsigned out_base);

/* `symbols` is `depth` interleaved codewords: symbol i belongs to codeword i % depth, and the last
 * depth * parity symbols are the checks. The code's roots are root^1 to root^parity, where `root`
 * generates the field. Every symbol is less than `prime`. */

/* Fills in the checks. Returns 0, or -1 if the arguments describe no code. */
int sd_fec_protect(uint8_t *symbols, size_t len, size_t depth,
                   unsigned parity, unsigned prime, unsigned root);

/* Corrects up to parity / 2 symbols in each codeword. Returns how many it corrected, or -1. */
int sd_fec_repair(uint8_t *symbols, size_t len, size_t depth,
                  unsigned parity, unsigned prime, unsigned root);

#endif
