/* Any bytes are safe to index in any form. What is found decodes, packs, and survives encoding. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "win_pack.h"

static size_t find(const uint8_t *data, size_t size, int form, sd_win_block **blocks)
{
    sd_win_scan scan = {0};
    size_t count = 0;
    *blocks = malloc((size / 2 + 2) * sizeof **blocks);
    sd_win_index(data, size, size, form, *blocks, size / 2 + 2, &scan);
    assert(scan.at <= size);
    for (size_t i = 0; i < scan.count; i++)
        if ((*blocks)[i].length)
            (*blocks)[count++] = (*blocks)[i];
    return count;
}

static int32_t *decode(const uint8_t *data, size_t size, const sd_win_block *b, size_t n, size_t total)
{
    int32_t *samples = malloc(total * sizeof *samples);
    assert(sd_win_decode(data, size, b, n, samples, total) == 0);
    return samples;
}

static void pack(const uint8_t *data, size_t size, sd_win_block *blocks, size_t count)
{
    static int32_t scratch[SD_PACK_MOST + SD_PACK_MAX_RATE];
    sd_pack_channel channel = {.rate = blocks->rate};
    const double now = 0;
    size_t given = 0, packed = 0;
    const size_t room = 2 + (SD_PACK_MOST + blocks->rate) / SD_PACK_LEAST;
    sd_pack_entry *entries = malloc(room * sizeof *entries);
    for (size_t i = 0; i <= count; i++) {
        uint8_t fate;
        int64_t made = i < count
            ? sd_pack_feed(&channel, 1, data, size, &blocks[i], 1, INT64_MAX, &now, now, &fate, scratch, entries)
            : (int64_t)sd_pack_flush(&channel, 1, 0, 0, entries);
        assert(i < count || made <= 1);
        given += i < count && made >= 0 ? channel.rate : 0;
        for (int32_t length; made-- > 0;)
            packed += sd_pack_decode(&entries[made], 1, scratch, &length);
    }
    assert(packed == given);
    const int64_t alone = sd_pack_each(&channel, 1, data, size, blocks, 1, scratch, entries);
    assert(alone <= 1 + channel.rate / SD_PACK_LEAST);
    free(entries);
}

/* As a record from a SeedLink server. Half get a blockette 1000 that says Steim-2. */
static void unpack(const uint8_t *input, size_t size)
{
    sd_pack_entry *entry = calloc(1, sizeof *entry);
    int32_t length, *samples = malloc(SD_PACK_MOST * sizeof *samples);
    memcpy(entry->record, input, size < sizeof entry->record ? size : sizeof entry->record);
    if (input[0] & 16)
        memcpy(entry->record + 46, (uint8_t[]){0, 48, 3, 232, 0, 0, 11, 1}, 8);
    assert(sd_pack_decode(entry, 1, samples, &length) == (size_t)length);
    free(samples), free(entry);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    /* Half of the inputs get a sound time, which the fuzzer would be slow to find. */
    static const uint8_t TIMES[4][12] = {
        {0, 0, 0, 18, 0x99, 0x12, 0x31, 0x23, 0x59, 0x59},
        {0x20, 0x26, 0x02, 0x28, 0x23, 0x59, 0x60, 0, 0, 0, 0, 10},
        {0, 16, 0x70, 0x01, 0x01},
        {0x24, 0x02, 0x29},
    };
    static const size_t FROM[] = {4, 0, 2, 0}, TO[] = {10, 12, 8, 6};
    if (size < 14)
        return 0;
    unpack(input, size);
    const int form = input[0] % 4;
    size--;
    uint8_t *data = memcpy(malloc(size), input + 1, size);
    if (input[0] & 4)
        memcpy(data + FROM[form], TIMES[form] + FROM[form], TO[form] - FROM[form]);

    sd_win_block *blocks, *again;
    size_t count = find(data, size, form, &blocks), total = 0;
    for (size_t i = 0; i < count; i++)
        total += blocks[i].rate;
    if (count) {
        int32_t *samples = decode(data, size, blocks, count, total);
        pack(data, size, blocks, count);
        uint8_t *coded = malloc(5 * count + 4 * total);
        const size_t length = sd_win_encode(samples, blocks, count, input[0] & 8, coded);
        uint8_t *framed = malloc(length + 10 * count);
        uint64_t *ends = malloc(count * sizeof *ends);
        const size_t end = ends[sd_win_frame(coded, blocks, count, SD_WIN_DISK, 100, framed, ends) - 1];
        if (form != SD_WIN_HINET) { /* whose years may not fit in two digits */
            assert(find(framed, end, SD_WIN_DISK, &again) == count);
            int32_t *back = decode(framed, end, again, count, total);
            assert(memcmp(samples, back, total * sizeof *back) == 0);
            assert(again[count - 1].second == blocks[count - 1].second);
            free(back), free(again);
        }
        free(ends), free(framed), free(coded), free(samples);
    }
    free(blocks), free(data);
    return 0;
}
