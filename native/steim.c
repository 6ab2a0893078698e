/* Steim's compression, as in appendix B of SEED 2.4: frames of 16 words, the first of which has two
 * bits on each of the others.
 *
 * How many differences the next word has cannot be predicted. So both directions work on seven
 * every time and keep those that count, which is quicker than branching.
 */
#include "steim.h"

#include <string.h>

enum { FRAME = 64, WORDS = 16, WIDEST = 7, FIRST_WORD = 3 };

/* By the number of differences in a word: their bits, its mark in the frame, and its own. */
static const struct { int bits; uint32_t mark, tag; } LAYOUTS[WIDEST + 1] = {
    {0, 0, 0}, {30, 2, 1}, {15, 2, 2}, {10, 2, 3}, {8, 1, 0}, {6, 3, 0}, {5, 3, 1}, {4, 3, 2},
};

/* By the level, a word's mark and its first two bits: its differences, their bits, and the bits
 * before the first. One of no bits is not allowed. */
static const struct { uint8_t count, bits, lead; } READINGS[2][4][4] = {
    {
        {{0, 8, 0}, {0, 8, 0}, {0, 8, 0}, {0, 8, 0}},
        {{4, 8, 0}, {4, 8, 0}, {4, 8, 0}, {4, 8, 0}},
        {{2, 16, 0}, {2, 16, 0}, {2, 16, 0}, {2, 16, 0}},
        {{1, 32, 0}, {1, 32, 0}, {1, 32, 0}, {1, 32, 0}},
    },
    {
        {{0, 8, 0}, {0, 8, 0}, {0, 8, 0}, {0, 8, 0}},
        {{4, 8, 0}, {4, 8, 0}, {4, 8, 0}, {4, 8, 0}},
        {{0, 0, 0}, {1, 30, 2}, {2, 15, 2}, {3, 10, 2}},
        {{5, 6, 2}, {6, 5, 2}, {7, 4, 4}, {0, 0, 0}},
    },
};

static void put_word(uint8_t *out, uint32_t word)
{
    const uint8_t bytes[4] = {word >> 24, word >> 16 & 255, word >> 8 & 255, word & 255};
    memcpy(out, bytes, sizeof bytes);
}

static uint32_t get_word(const uint8_t *in)
{
    return (uint32_t)in[0] << 24 | (uint32_t)in[1] << 16 | (uint32_t)in[2] << 8 | in[3];
}

size_t sd_steim2_encode(const int32_t *samples, size_t count, uint8_t *frames, size_t frame_count)
{
    /* A record's first difference is of no use to readers, and is left zero. */
    uint32_t steps[SD_STEIM_MOST + WIDEST], sizes[SD_STEIM_MOST + WIDEST];
    count = count < SD_STEIM_MOST ? count : SD_STEIM_MOST;
    steps[0] = sizes[0] = 0;
    for (size_t i = 1; i < count; i++) {
        const uint32_t now = (uint32_t)samples[i], before = (uint32_t)samples[i - 1];
        const uint32_t step = now - before, overflow = (now ^ before) & (now ^ step) & 1u << 31;
        steps[i] = step;
        sizes[i] = (step ^ -(step >> 31)) | overflow;
    }
    for (size_t i = count; i < count + WIDEST; i++)
        steps[i] = sizes[i] = UINT32_MAX;

    size_t done = 0;
    memset(frames, 0, frame_count * FRAME);
    for (uint8_t *frame = frames; frame < frames + frame_count * FRAME; frame += FRAME) {
        uint32_t marks = 0;
        for (int w = frame == frames ? FIRST_WORD : 1; w < WORDS; w++) {
            uint32_t widest = 0;
            int n = 0;
            for (int i = 0; i < WIDEST; i++) {
                widest |= sizes[done + i];
                n += widest < 1u << (LAYOUTS[i + 1].bits - 1);
            }
            if (!n)
                break;
            const int bits = LAYOUTS[n].bits;
            uint32_t word = 0; /* filled from the top, so that those beyond `n` fall out below */
            for (int i = WIDEST; i--;)
                word = word >> bits | steps[done + i] << (32 - bits);
            put_word(frame + 4 * w, word >> (32 - n * bits) | LAYOUTS[n].tag << 30);
            marks |= LAYOUTS[n].mark << (30 - 2 * w);
            done += (size_t)n;
        }
        put_word(frame, marks);
    }
    put_word(frames + 4, (uint32_t)samples[0]);
    put_word(frames + 8, (uint32_t)samples[done - 1]);
    return done;
}

int sd_steim_decode(int level, const uint8_t *frames, size_t frame_count, size_t count,
                    int32_t *samples)
{
    if (!frame_count)
        return 0;
    uint32_t value = get_word(frames + 4);
    size_t done = 0;
    for (size_t f = 0; f < frame_count && done < count; f++) {
        const uint8_t *frame = frames + f * FRAME;
        const uint32_t marks = get_word(frame);
        uint32_t steps[WORDS * WIDEST];
        size_t found = 0;
        for (int w = f ? 1 : FIRST_WORD; w < WORDS; w++) {
            const uint32_t word = get_word(frame + 4 * w), mark = marks >> (30 - 2 * w) & 3;
            const int bits = READINGS[level - 1][mark][word >> 30].bits;
            if (!bits)
                return 0;
            uint64_t rest = (uint64_t)word << (32 + READINGS[level - 1][mark][word >> 30].lead);
            for (int i = 0; i < WIDEST; i++, rest <<= bits)
                steps[found + i] = (uint32_t)((int64_t)rest >> (64 - bits));
            found += READINGS[level - 1][mark][word >> 30].count;
        }
        found = found < count - done ? found : count - done;
        if (!done)
            steps[0] = 0; /* it leads on from the record before */
        if (samples)
            for (size_t i = 0; i < found; i++)
                samples[done + i] = (int32_t)(value += steps[i]);
        else
            for (size_t i = 0; i < found; i++)
                value += steps[i];
        done += found;
    }
    return done == count && value == get_word(frames + 8);
}
