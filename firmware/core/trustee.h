/* The trustee. It touches the world only through platform.h and primitives.h. */
#ifndef TRUSTEE_H
#define TRUSTEE_H

#include "handlers.h"

/* Answers the message in `request`, and leaves the reply in `out`. */
/*@ assigns cursor, malformed, out[..], out_length, state, challenge, durable; */
void trustee_answer(void);

/* Forgets any nonce and any half-read frame. */
void trustee_start(void);

/* Takes one byte from the line, and answers if it ends a frame. Returns whether it did. */
bool trustee_poll(void);

#endif
