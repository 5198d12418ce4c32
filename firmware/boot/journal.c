/* Each record is appended to two banks, one after the other. A bank is a ring of pages, so they
 * all wear alike, and the oldest page is erased when the ring needs it.
 *
 * A cut write may be skipped, since nothing was released under it. A damaged record must not
 * be, since the one before it holds an older root. Three things tell them apart:
 *
 * - A cell's mark is programmed after the rest of it. So a marked cell that lies past the
 *   newest sound one was once whole, and is damage.
 * - A page's own mark is programmed after the next page has been erased. Until then that page
 *   may hold anything. From then on its cells count as lying past this page's.
 * - A cut leaves the second bank one record behind at most. More is damage, which catches a
 *   bank whose last pages read as erased.
 */
#include "journal.h"

#include <string.h>

#include "bytes.h"
#include "layout.h"
#include "seal.h"

struct cell {
    uint8_t sequence[4];
    uint8_t record[RECORD_SIZE];
    uint8_t check[16];
    uint8_t mark[FLASH_WORD];
};

#define BODY_SIZE offsetof(struct cell, mark)
#define PAGE_CELLS ((FLASH_PAGE - FLASH_WORD) / (uint32_t)sizeof(struct cell))
#define PAGE_MARK (PAGE_CELLS * sizeof(struct cell))

_Static_assert(BODY_SIZE % FLASH_WORD == 0, "a mark has a word of its own");

struct bank {
    uint32_t base;
    uint32_t sequence; /* of the newest sound cell, or 0 if there is none */
    uint32_t page, index;
};

static struct bank banks[2];
static struct cell cell;
static bool unreadable;

static uint32_t page_at(const struct bank *bank, uint32_t page)
{
    return bank->base + page % BANK_PAGES * FLASH_PAGE;
}

static uint32_t cell_at(const struct bank *bank, uint32_t page, uint32_t index)
{
    return page_at(bank, page) + index * (uint32_t)sizeof cell;
}

static void fetch(uint32_t address, void *data, size_t size)
{
    if (!board_flash_read(address, data, size)) {
        memset(data, 0, size);
        unreadable = true;
    }
}

static bool is_marked(uint32_t address)
{
    uint8_t word[FLASH_WORD];
    fetch(address, word, sizeof word);
    return !all_are(0xff, word, sizeof word);
}

static bool mark(uint32_t address)
{
    const uint8_t zeros[FLASH_WORD] = {0};
    return board_flash_program(address, zeros, sizeof zeros) && is_marked(address);
}

static void checksum(uint8_t digest[32])
{
    seal_digest(digest, &cell, offsetof(struct cell, check));
}

/* Reads a cell, and says whether it is whole. */
static bool load_cell(uint32_t address)
{
    uint8_t digest[32];
    fetch(address, &cell, sizeof cell);
    checksum(digest);
    return memcmp(digest, cell.check, sizeof cell.check) == 0;
}

static void find_newest(struct bank *bank)
{
    bank->sequence = 0;
    /* Going backwards meets the newest cells first, so few need hashing. */
    for (uint32_t page = BANK_PAGES; page-- > 0;) {
        for (uint32_t index = PAGE_CELLS; index-- > 0;) {
            uint8_t word[4];
            fetch(cell_at(bank, page, index), word, sizeof word);
            uint32_t sequence = (uint32_t)load_be(word, sizeof word);
            if (sequence != UINT32_MAX && sequence > bank->sequence &&
                load_cell(cell_at(bank, page, index)))
                *bank = (struct bank){bank->base, sequence, page, index};
        }
    }
}

static bool any_marked(const struct bank *bank, uint32_t page, uint32_t index)
{
    for (; index < PAGE_CELLS; index++)
        if (is_marked(cell_at(bank, page, index) + BODY_SIZE))
            return true;
    return false;
}

static bool has_lost_a_record(const struct bank *bank)
{
    if (bank->sequence == 0) {
        for (uint32_t page = 0; page < BANK_PAGES; page++)
            if (any_marked(bank, page, 0))
                return true;
        return false;
    }
    return any_marked(bank, bank->page, bank->index + 1) ||
           (is_marked(page_at(bank, bank->page) + PAGE_MARK) &&
            any_marked(bank, bank->page + 1, 0));
}

/* The index after the last cell of a page that has been written to at all. */
static uint32_t first_free(const struct bank *bank, uint32_t page)
{
    uint32_t index = PAGE_CELLS;
    for (; index > 0; index--) {
        fetch(cell_at(bank, page, index - 1), &cell, sizeof cell);
        if (!all_are(0xff, &cell, sizeof cell))
            break;
    }
    return index;
}

/* Moves the bank's position to an erased cell. The newest record is never erased. */
static bool advance(struct bank *bank)
{
    if (bank->sequence == 0) {
        /* It is not erased without need: a cut erasure can leave what looks like a lost record. */
        bank->page = 0;
    } else {
        bank->index = first_free(bank, bank->page);
        if (bank->index < PAGE_CELLS)
            return true;
        uint32_t page_mark = page_at(bank, bank->page) + PAGE_MARK;
        bank->page = (bank->page + 1) % BANK_PAGES;
        bank->index = 0;
        if (!is_marked(page_mark))
            return board_flash_erase(page_at(bank, bank->page)) && mark(page_mark);
    }
    bank->index = first_free(bank, bank->page);
    if (bank->index < PAGE_CELLS)
        return true;
    /* Cut writes have filled the whole page. */
    bank->index = 0;
    return board_flash_erase(page_at(bank, bank->page));
}

static bool append_to(struct bank *bank, uint32_t sequence, const uint8_t *record)
{
    if (!advance(bank) || unreadable)
        return false;
    uint8_t digest[32];
    store_be(cell.sequence, sizeof cell.sequence, sequence);
    memcpy(cell.record, record, RECORD_SIZE);
    checksum(digest);
    memcpy(cell.check, digest, sizeof cell.check);

    /* Worn flash can fail in silence, so the cell is read back before it is marked. */
    uint32_t address = cell_at(bank, bank->page, bank->index);
    if (!board_flash_program(address, &cell, BODY_SIZE) || !load_cell(address) ||
        memcmp(digest, cell.check, sizeof cell.check) != 0 || !mark(address + BODY_SIZE))
        return false;
    bank->sequence = sequence;
    return !unreadable;
}

enum journal_status journal_mount(uint8_t record[RECORD_SIZE])
{
    unreadable = false;
    for (uint32_t i = 0; i < 2; i++) {
        banks[i].base = BANK_AT(i);
        find_newest(&banks[i]);
        if (has_lost_a_record(&banks[i]) || unreadable)
            return JOURNAL_DAMAGED;
    }
    struct bank *ahead = &banks[banks[1].sequence > banks[0].sequence];
    struct bank *behind = &banks[ahead == &banks[0]];
    if (ahead->sequence == 0)
        return JOURNAL_EMPTY;
    if (ahead->sequence - behind->sequence > 1 ||
        !load_cell(cell_at(ahead, ahead->page, ahead->index)))
        return JOURNAL_DAMAGED;
    memcpy(record, cell.record, RECORD_SIZE);

    /* A share may now be released under this record, so it gets both marks and both copies. */
    for (uint32_t i = 0; i < 2; i++) {
        if (banks[i].sequence != ahead->sequence)
            continue;
        uint32_t address = cell_at(&banks[i], banks[i].page, banks[i].index) + BODY_SIZE;
        if (!is_marked(address) && !mark(address))
            return JOURNAL_DAMAGED;
    }
    if (behind->sequence < ahead->sequence && !append_to(behind, ahead->sequence, record))
        return JOURNAL_DAMAGED;
    return unreadable ? JOURNAL_DAMAGED : JOURNAL_FOUND;
}

bool journal_append(const uint8_t record[RECORD_SIZE])
{
    uint32_t sequence = banks[0].sequence + 1;
    return sequence != UINT32_MAX && append_to(&banks[0], sequence, record) &&
           append_to(&banks[1], sequence, record);
}
