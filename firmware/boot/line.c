#include "line.h"

#include "board.h"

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

void line_say(const char *words)
{
    board_write(0);
    send_text("translog-boot ");
    send_text(words);
    send_text("\r\n");
}
