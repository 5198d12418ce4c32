/* A seeded fuzzer that needs only gcc: `fuzz-core RUNS SEED` mutates plausible messages, and
 * prints how often each answer came. With a third argument it leaves its first inputs in that
 * folder, as a corpus for a guided fuzzer. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz_core.h"

#define CORPUS_SIZE 500u

static uint8_t input[16384];
static size_t length;

static size_t below(size_t limit)
{
    return (size_t)rand() % limit;
}

static void add(uint64_t value, size_t width)
{
    while (width-- > 0)
        input[length++] = (uint8_t)(width < 8 ? value >> 8 * width : 0);
}

static void add_decrypt(void)
{
    static const uint64_t sizes[] = {0, 1, 3, 4, 6, 1000, INT64_MAX, UINT64_C(1) << 63};
    size_t trustees = 1 + below(17), readers = below(34), purpose = 1 + below(below(2) ? 9 : 1030);
    add(72 + 64 * trustees + 32 * readers, 2);
    add(0x544c47480101, 6);
    add(trustees << 8 | readers, 2);
    add(0, 64);
    for (size_t row = 0; row < trustees + readers; row++) {
        add(row < trustees ? row : row - trustees, 1);
        add(0, row < trustees ? 63 : 31);
    }
    add(175 + purpose, 2);
    add(0x544c475201, 5);
    add(purpose, 106);
    add(0, purpose + 64);
    size_t wrapped = below(8) ? 112 : below(520);
    add(wrapped, 2);
    add(0, wrapped);
    uint64_t old_size = sizes[input[0] >> 2 & 7], size = old_size + below(3);
    add(below(2) ? size - 1 : below(8), 8);
    add(size, 8);
    add(old_size, 32 + 64 + 8);
    for (int proof = 0; proof < 2; proof++) {
        size_t count = below(8) ? below(4) : 60 + below(6);
        add(count, 1);
        add(0, 32 * count);
    }
}

static void make_input(void)
{
    static const uint8_t types[] = {1, 2, 4, 0x10, 0x11, 0x12, 0x13};
    static const size_t fields[] = {0, 32, 9, 64, 0, 64, 96};
    size_t choice = below(28);
    length = 0;
    add(below(16) ? below(FUZZ_FRAMED) : below(256), 1);
    add(1, 1);
    add(choice < sizeof types ? types[choice] : 3, 1);
    if (choice >= sizeof types) {
        add_decrypt();
        return;
    }
    if (types[choice] == 0x10)
        add(0x03616263, 4);
    add(0, fields[choice]);
}

static void mutate(void)
{
    for (size_t changes = below(4); changes > 0; changes--) {
        size_t at = below(length);
        if (below(16) == 0)
            length = at + 1;
        else if (below(64) == 0 && length < sizeof input / 2)
            for (size_t extra = below(sizeof input / 2); extra > 0; extra--)
                add(1 + below(255), 1);
        else
            input[at] = (uint8_t)(below(2) ? below(3) : below(256));
    }
}

static void keep(const char *folder, unsigned long number)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%lu", folder, number);
    FILE *file = fopen(path, "wb");
    assert(file && fwrite(input, 1, length, file) == length && fclose(file) == 0);
}

int main(int count, char **arguments)
{
    assert(count >= 3);
    srand((unsigned)atoi(arguments[2]));
    for (unsigned long run = 0; run < strtoul(arguments[1], NULL, 10); run++) {
        make_input();
        mutate();
        if (count > 3 && run < CORPUS_SIZE)
            keep(arguments[3], run);
        LLVMFuzzerTestOneInput(input, length);
    }
    for (unsigned answer = 0; answer < 256; answer++)
        if (fuzz_answers[answer])
            printf("%u %lu\n", answer, fuzz_answers[answer]);
}
