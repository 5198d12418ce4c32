/* Cuts the journal's power at every byte, and damages every byte of it.
 *
 *     journal-cuts RECORDS STRIDE
 *
 * appends that many records, and tries every STRIDE-th byte of each. */
#include <assert.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bytes.h"
#include "flash.h"
#include "journal.h"
#include "layout.h"

#define BANKS_SIZE (BANK_AT(2) - BANK_AT(0))
#define CELL_SIZE (576u + FLASH_WORD)
#define PAGE_CELLS (FLASH_PAGE / CELL_SIZE)
#define IS_DAMAGED UINT32_MAX

static uint8_t flash[FLASH_SIZE], before[BANKS_SIZE];
static uint8_t *const banks = flash + BANK_AT(0);
static jmp_buf power;
static unsigned long cuts, damages;

_Noreturn void host_power_cut(void)
{
    cuts++;
    longjmp(power, 1);
}

bool host_flash_writable(void)
{
    return true;
}

static void make_record(uint8_t *record, uint32_t number)
{
    for (size_t i = 0; i < RECORD_SIZE; i++)
        record[i] = (uint8_t)(number * 31 + i * 7);
    store_be(record, 4, number);
}

/* The number of the newest record, or 0 for none. */
static uint32_t mount(void)
{
    uint8_t record[RECORD_SIZE], expected[RECORD_SIZE];
    enum journal_status status = journal_mount(record);
    if (status != JOURNAL_FOUND)
        return status == JOURNAL_EMPTY ? 0 : IS_DAMAGED;
    uint32_t number = (uint32_t)load_be(record, 4);
    make_record(expected, number);
    assert(memcmp(record, expected, RECORD_SIZE) == 0);
    return number;
}

/* Powers on, and appends `number` unless it is 0. Returns whether the cut came first. */
static bool run(uint32_t number, uint32_t operation, uint32_t bytes, enum tear tear)
{
    host_flash = (struct host_flash){flash, 0, operation, bytes, tear};
    bool cut = true;
    if (!setjmp(power)) {
        uint8_t record[RECORD_SIZE];
        make_record(record, number);
        assert(mount() != IS_DAMAGED);
        assert(number == 0 || journal_append(record));
        cut = false;
    }
    host_flash.cut_operation = 0;
    return cut;
}

static void check_recovery(uint32_t number)
{
    /* The repair is cut too. */
    run(0, 1 + (uint32_t)rand() % 4, (uint32_t)rand() % CELL_SIZE, (enum tear)(rand() % 3));
    uint32_t found = mount();
    assert(found == number || found == number - 1);
    assert(mount() == found);
    run(number + 1, 0, 0, TEAR_HEAD);
    assert(mount() == number + 1);
}

static void cut_everywhere(uint32_t number, uint32_t stride)
{
    memcpy(before, banks, BANKS_SIZE);
    for (uint32_t operation = 1;; operation++) {
        for (enum tear tear = TEAR_HEAD; tear <= TEAR_ECC; tear++) {
            uint32_t bytes = (uint32_t)rand() % stride;
            for (; bytes <= FLASH_PAGE; bytes += bytes < CELL_SIZE ? stride : 61 * stride) {
                if (!run(number, operation, bytes, tear))
                    return;
                check_recovery(number);
                memcpy(banks, before, BANKS_SIZE);
            }
        }
    }
}

static void check_damage(uint32_t number)
{
    uint32_t found = mount();
    assert(found == number || found == IS_DAMAGED);
    memcpy(banks, before, BANKS_SIZE);
    damages++;
}

static void damage_everywhere(uint32_t number, uint32_t stride)
{
    memcpy(before, banks, BANKS_SIZE);
    size_t bank_size = BANKS_SIZE / 2;
    size_t page = (number - 1) / PAGE_CELLS % BANK_PAGES * FLASH_PAGE;
    size_t cell = page + (number - 1) % PAGE_CELLS * CELL_SIZE;
    assert(load_be(banks + cell + 4, 4) == number);
    for (size_t at = (size_t)rand() % stride; at < CELL_SIZE; at += stride) {
        banks[cell + at] ^= 1;
        banks[bank_size + cell + at] ^= 1;
        check_damage(number);
    }
    for (size_t bank = 0; bank < 2; bank++) {
        for (int value = 0; value <= 0xff; value += 0xff) {
            memset(banks + bank * bank_size + cell, value, CELL_SIZE);
            check_damage(number);
            memset(banks + bank * bank_size + page, value, FLASH_PAGE);
            check_damage(number);
            memset(banks + bank * bank_size, value, bank_size);
            check_damage(number);
        }
    }
}

/* Cut writes pile up, until whole pages hold nothing else. */
static void cut_again_and_again(uint32_t number)
{
    for (unsigned i = 0; i < 300; i++) {
        run(number + 1, 1, 1 + (uint32_t)rand() % 500, TEAR_HEAD);
        assert(mount() == number);
    }
    for (unsigned i = 0; i < 2000; i++) {
        bool cut = run(number + 1, 1 + (uint32_t)rand() % 9, (uint32_t)rand() % CELL_SIZE,
                       (enum tear)(rand() % 3));
        uint32_t found = mount();
        assert(found == number + 1 || (cut && found == number));
        number = found;
    }
}

int main(int count, char **arguments)
{
    assert(count == 3);
    uint32_t records = (uint32_t)atoi(arguments[1]), stride = (uint32_t)atoi(arguments[2]);
    memset(flash, 0xff, sizeof flash);
    for (uint32_t number = 1; number <= records; number++) {
        /* Only the first two pages and the ring's wrap differ from the rest. */
        uint32_t lap = (number - 1) % (PAGE_CELLS * BANK_PAGES);
        if (lap <= PAGE_CELLS + 1 || lap == PAGE_CELLS * BANK_PAGES - 1) {
            cut_everywhere(number, stride);
            damage_everywhere(number, stride);
        } else {
            run(number, 0, 0, TEAR_HEAD);
        }
    }
    cut_again_and_again(records);
    printf("%lu cuts and %lu damaged journals broke no rule\n", cuts, damages);
}
