/* The boot stage's own use of the serial line. */
#ifndef LINE_H
#define LINE_H

#include <stdbool.h>
#include <stdint.h>

/* Watches the bytes from the host. True when they end in a request for rescue mode. */
bool line_asks_rescue(uint8_t byte);

/* Sends "\0translog-boot WORDS\r\n". The words hold no capital C, which would start XMODEM. */
void line_say(const char *words);
/* The same, with the words "key HEX". */
void line_say_key(const uint8_t key[32]);

/* Sends an image's byte, unless that would let it pass for the boot stage. */
bool line_relay(uint8_t byte);

#endif
