/* The receiving side of XMODEM-CRC, with blocks of 128 or 1,024 bytes. */
#ifndef XMODEM_H
#define XMODEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum xmodem_event {
    XMODEM_BLOCK,      /* the next block is in `data` */
    XMODEM_END,        /* the sender has no more */
    XMODEM_GONE,       /* it cancelled, fell silent or sent a trustee's frame instead */
    XMODEM_ASKED_AGAIN /* the host has asked for rescue mode anew */
};

struct xmodem {
    uint32_t blocks;
    size_t size;
    uint8_t data[1024];
};

/* Waits for what comes next. A block or an end is then answered by one of the next two. */
enum xmodem_event xmodem_receive(struct xmodem *transfer);
void xmodem_accept(void);
void xmodem_cancel(void);

/* lrzsz ignores a cancel after its end. It repeats the end ten times, and waits a minute for
 * each answer. This answers them, so that it fails at once. */
void xmodem_refuse_ends(void);

#endif
