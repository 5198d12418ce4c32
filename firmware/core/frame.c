/* Messages on the line: 0x00 | COBS(tag | message | CRC-32) | 0x00. */
#include "trustee.h"

#define TAG_SIZE 4u
#define CRC_SIZE 4u
#define BLOCK_MAX 254u
#define FRAME_MIN (TAG_SIZE + 2 + CRC_SIZE)
#define FRAME_MAX (TAG_SIZE + MESSAGE_MAX + CRC_SIZE)

static uint8_t tag[TAG_SIZE];

static struct {
    size_t length;      /* decoded so far; it stops at one too many */
    uint8_t block_left; /* bytes before the next COBS code */
    bool zero_follows;  /* the block, unless it turns out to be the last */
} incoming;

static uint32_t crc_step(uint32_t crc, uint8_t byte)
{
    crc ^= byte;
    for (unsigned bit = 0; bit < 8; bit++)
        crc = crc >> 1 ^ (crc & 1 ? 0xedb88320u : 0);
    return crc;
}

static uint32_t crc_of_tag(void)
{
    uint32_t crc = 0xffffffffu;
    for (size_t i = 0; i < TAG_SIZE; i++)
        crc = crc_step(crc, tag[i]);
    return crc;
}

static void keep(uint8_t byte)
{
    if (incoming.length > FRAME_MAX)
        return;
    if (incoming.length < TAG_SIZE)
        tag[incoming.length] = byte;
    else
        request[incoming.length - TAG_SIZE] = byte;
    incoming.length++;
}

static void decode(uint8_t byte)
{
    if (incoming.block_left > 0) {
        keep(byte);
        incoming.block_left--;
        return;
    }
    if (incoming.zero_follows)
        keep(0);
    incoming.block_left = (uint8_t)(byte - 1);
    incoming.zero_follows = incoming.block_left != BLOCK_MAX;
}

static bool holds_request(void)
{
    if (incoming.block_left > 0 || incoming.length < FRAME_MIN || incoming.length > FRAME_MAX)
        return false;
    request_length = incoming.length - TAG_SIZE - CRC_SIZE;
    uint32_t crc = crc_of_tag();
    for (size_t i = 0; i < request_length; i++)
        crc = crc_step(crc, request[i]);
    uint32_t sent = 0;
    for (size_t i = 0; i < CRC_SIZE; i++)
        sent = sent << 8 | request[request_length + i];
    return sent == ~crc && request[1] < REPLY;
}

static uint8_t outgoing(size_t i, uint32_t crc)
{
    if (i < TAG_SIZE)
        return tag[i];
    i -= TAG_SIZE;
    if (i < out_length)
        return out[i];
    return (uint8_t)(crc >> (24 - 8 * ((i - out_length) % CRC_SIZE)));
}

static void send_reply(void)
{
    uint32_t crc = crc_of_tag();
    for (size_t i = 0; i < out_length; i++)
        crc = crc_step(crc, out[i]);
    crc = ~crc;
    size_t total = TAG_SIZE + out_length + CRC_SIZE;

    platform_write(0);
    for (size_t at = 0; at <= total;) {
        size_t run = 0;
        while (run < BLOCK_MAX && at + run < total && outgoing(at + run, crc) != 0)
            run++;
        platform_write((uint8_t)(run + 1));
        for (size_t i = 0; i < run; i++)
            platform_write(outgoing(at + i, crc));
        at += run == BLOCK_MAX ? run : run + 1;
    }
    platform_write(0);
}

static void await_frame(void)
{
    incoming.length = 0;
    incoming.block_left = 0;
    incoming.zero_follows = false;
}

void trustee_start(void)
{
    challenge.ok = false;
    await_frame();
}

bool trustee_poll(void)
{
    uint8_t byte = platform_read();
    if (byte != 0) {
        decode(byte);
        return false;
    }
    bool whole = holds_request();
    await_frame();
    if (whole) {
        trustee_answer();
        send_reply();
    }
    return whole;
}
