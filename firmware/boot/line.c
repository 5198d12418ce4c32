#include "line.h"

#include "board.h"

#define VOICE "translog-boot"

bool line_asks_rescue(uint8_t byte)
{
    /* No frame holds this: as COBS, the 'r' announces 113 more bytes before the next zero. */
    static const char request[] = "\0rescue";
    static size_t matched;
    if (byte != (uint8_t)request[matched]) {
        matched = byte == 0;
        return false;
    }
    matched = (matched + 1) % sizeof request;
    return matched == 0;
}

static void send_text(const char *text)
{
    while (*text)
        board_write((uint8_t)*text++);
}

static void begin_saying(const char *words)
{
    board_write(0);
    send_text(VOICE " ");
    send_text(words);
}

void line_say(const char *words)
{
    begin_saying(words);
    send_text("\r\n");
}

void line_say_key(const uint8_t key[32])
{
    static const char digits[] = "0123456789abcdef";
    begin_saying("key ");
    for (size_t i = 0; i < 32; i++) {
        board_write((uint8_t)digits[key[i] >> 4]);
        board_write((uint8_t)digits[key[i] & 15]);
    }
    send_text("\r\n");
}

bool line_relay(uint8_t byte)
{
    /* No frame starts so: its first message byte, which is 1, would stand where the 'l' does. */
    static const char voice[] = VOICE;
    static const char *expected;
    /* Until its first zero, an image could be finishing a line from before a power cut. */
    static bool begun;
    if (byte == 0) {
        begun = true;
        expected = voice;
    } else if (!begun) {
        return false;
    } else if (expected && byte == (uint8_t)*expected) {
        if (expected[1] == '\0')
            return false;
        expected++;
    } else {
        expected = NULL;
    }
    board_write(byte);
    return true;
}
