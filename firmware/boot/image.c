#include "image.h"

#include <string.h>

#include "bytes.h"
#include "crypto_hash_sha256.h"
#include "crypto_sign_ed25519.h"
#include "device.h"
#include "layout.h"
#include "line.h"
#include "xmodem.h"

#define IMAGE_FORMAT 1u
#define HEADER_SIZE ((uint32_t)sizeof(struct image_header))
#define SIGNED_SIZE offsetof(struct image_header, signature)

_Static_assert(HEADER_SIZE == 128, "the header comes whole in the first block");

static bool parse(const struct image_header *header, struct image *image)
{
    image->version = (uint32_t)load_be(header->version, 4);
    image->length = (uint32_t)load_be(header->length, 4);
    memcpy(image->digest, header->digest, 32);
    return memcmp(header->magic, "TLGI", 4) == 0 && header->format == IMAGE_FORMAT &&
           all_are(0, header->reserved, sizeof header->reserved) &&
           all_are(0, header->padding, sizeof header->padding) && image->length > 0 &&
           image->length <= SLOT_SIZE - HEADER_SIZE;
}

bool image_map(uint8_t slot, struct image *image)
{
    struct image_header header;
    image->slot = slot;
    if (!board_flash_read(SLOT_AT(slot), &header, sizeof header) || !parse(&header, image) ||
        header.board != BOARD_NUMBER)
        return false;
    const uint8_t *code = board_map_image(SLOT_AT(slot) + HEADER_SIZE, image->length);
    if (!code)
        return false;
    uint8_t digest[32];
    crypto_hash_sha256(digest, code, image->length);
    return memcmp(digest, image->digest, 32) == 0;
}

static bool owner_has_signed(const struct image_header *header)
{
    static const char tag[] = "translog image v1";
    uint8_t text[sizeof tag + SIGNED_SIZE];
    memcpy(text, tag, sizeof tag);
    memcpy(text + sizeof tag, header, SIGNED_SIZE);
    return crypto_sign_ed25519_verify_detached(header->signature, text, sizeof text,
                                               device.keys.owner) == 0;
}

/* Each of the next three returns the words of a refusal, or NULL. This one runs before anything
 * is erased, so a stranger cannot even wear the flash. */
static const char *judge(const struct image_header *header, struct image *image)
{
    if (device.condition == DEVICE_DAMAGED)
        return "refused damaged";
    if (!parse(header, image))
        return "refused format";
    if (header->board != BOARD_NUMBER)
        return "refused board";
    if (board_is_open())
        return "refused open";
    if (device.condition == DEVICE_READY && !owner_has_signed(header))
        return "refused signature";
    if (image->version < load_be(device.record.lowest_version, 4))
        return "refused older";
    if (!device_history_admits(image->digest))
        return "refused history";
    return NULL;
}

static const char *write_block(const struct image *image, uint32_t *received,
                               const struct xmodem *transfer)
{
    uint32_t total = HEADER_SIZE + image->length;
    if (*received >= total)
        return "refused long";
    /* Senders mix both sizes of block, so only a piece of 128 is sure to stay within a page. */
    for (size_t done = 0; done < transfer->size && *received < total;) {
        uint32_t address = SLOT_AT(image->slot) + *received;
        if ((address % FLASH_PAGE == 0 && !board_flash_erase(address)) ||
            !board_flash_program(address, transfer->data + done, 128))
            return "refused storage";
        done += 128;
        *received += 128;
    }
    return NULL;
}

static const char *finish(const struct image *image, uint32_t received)
{
    struct image stored;
    if (received < HEADER_SIZE + image->length)
        return "refused truncated";
    if (!image_map(image->slot, &stored) || stored.length != image->length ||
        stored.version != image->version || memcmp(stored.digest, image->digest, 32) != 0)
        return "refused corrupt";
    return device_remember(image->digest) ? NULL : "refused storage";
}

enum update image_receive(struct image *image)
{
    static struct xmodem transfer;
    transfer.blocks = 0;
    image->slot = device.record.has_image && device.record.slot == 0;
    for (uint32_t received = 0;;) {
        enum xmodem_event event = xmodem_receive(&transfer);
        const char *refusal = NULL;
        switch (event) {
        case XMODEM_BLOCK:
            if (received == 0)
                refusal = judge((const struct image_header *)transfer.data, image);
            if (!refusal)
                refusal = write_block(image, &received, &transfer);
            break;
        case XMODEM_END:
            refusal = finish(image, received);
            break;
        case XMODEM_ASKED_AGAIN:
            return UPDATE_ASKED_AGAIN;
        default:
            return UPDATE_NONE;
        }
        if (refusal) {
            xmodem_cancel();
            line_say(refusal);
            if (event == XMODEM_END)
                xmodem_refuse_ends();
            return UPDATE_NONE;
        }
        xmodem_accept();
        if (event == XMODEM_END)
            return UPDATE_TAKEN;
    }
}
