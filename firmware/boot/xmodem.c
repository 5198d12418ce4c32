#include "xmodem.h"

#include "board.h"
#include "line.h"

enum { SOH = 0x01, STX = 0x02, EOT = 0x04, ACK = 0x06, NAK = 0x15, CAN = 0x18, INVITE = 'C' };

#define INVITATIONS 60u
#define INVITE_MS 1000u
#define BLOCK_MS 3000u
#define BYTE_MS 1000u
#define QUIET_MS 100u
#define ERRORS_MAX 10u
/* Three silences in a row end a transfer. */
#define SILENCE_ERRORS 4u

static uint16_t crc16(const uint8_t *data, size_t size)
{
    uint16_t crc = 0;
    for (size_t i = 0; i < size; i++) {
        crc ^= (uint16_t)(data[i] << 8);
        for (unsigned bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0));
    }
    return crc;
}

static bool read_bytes(uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        int byte = board_read(BYTE_MS);
        if (byte < 0)
            return false;
        data[i] = (uint8_t)byte;
    }
    return true;
}

/* The block's number, or -1 if it did not arrive whole. */
static int read_block(struct xmodem *transfer, size_t size)
{
    uint8_t number[2], crc[2];
    transfer->size = size;
    if (!read_bytes(number, 2) || !read_bytes(transfer->data, size) || !read_bytes(crc, 2))
        return -1;
    bool whole =
        (number[0] ^ number[1]) == 0xff && crc16(transfer->data, size) == (crc[0] << 8 | crc[1]);
    return whole ? number[0] : -1;
}

/* Reads until the line is quiet, and says whether that was more than noise. */
static bool skip_noise(int first, enum xmodem_event *event)
{
    int last = first;
    size_t count = 0;
    for (int byte = first; byte >= 0; byte = board_read(QUIET_MS), count++) {
        if (line_asks_rescue((uint8_t)byte)) {
            *event = XMODEM_ASKED_AGAIN;
            return true;
        }
        last = byte;
    }
    *event = XMODEM_GONE;
    return first == 0 && last == 0 && count > 2;
}

enum xmodem_event xmodem_receive(struct xmodem *transfer)
{
    bool started = transfer->blocks > 0;
    for (unsigned errors = 0; errors < (started ? ERRORS_MAX : INVITATIONS); errors++) {
        if (!started || errors > 0)
            board_write(started ? NAK : INVITE);
        int byte = board_read(started ? BLOCK_MS : INVITE_MS);
        while (byte == SOH || byte == STX) {
            int number = read_block(transfer, byte == SOH ? 128 : 1024);
            if (number == (uint8_t)(transfer->blocks + 1)) {
                transfer->blocks++;
                return XMODEM_BLOCK;
            }
            if (!started || number != (uint8_t)transfer->blocks) {
                byte = 0xff;
                break;
            }
            /* The sender missed our answer to this one. */
            xmodem_accept();
            byte = board_read(BLOCK_MS);
        }
        enum xmodem_event event;
        if (byte < 0)
            errors += started ? SILENCE_ERRORS - 1 : 0;
        else if (byte == EOT && started)
            return XMODEM_END;
        else if (byte == CAN && board_read(BYTE_MS) == CAN)
            return XMODEM_GONE;
        else if (skip_noise(byte, &event))
            return event;
    }
    return XMODEM_GONE;
}

void xmodem_accept(void)
{
    board_write(ACK);
}

void xmodem_cancel(void)
{
    board_write(CAN);
    board_write(CAN);
}

void xmodem_refuse_ends(void)
{
    int byte;
    while ((byte = board_read(BLOCK_MS)) == EOT)
        board_write(CAN);
    /* Anything else starts with a zero, which only the watch for rescue mode needs to see. */
    line_asks_rescue((uint8_t)byte);
}
