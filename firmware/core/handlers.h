/* One function for each request that can change the device. Each reads its fields at the
 * cursor, and either builds a reply and returns OK, or returns why it refuses. */
#ifndef HANDLERS_H
#define HANDLERS_H

#include "card.h"

/* The owner's nonce. It is not stored, so a restart forgets it. */
extern maybe32 challenge;

/*@ requires state.head.size == durable.size && Value(state.head.root) == Value(durable.root);
    assigns cursor, malformed, out[..], out_length, durable; */
enum code answer_decrypt(void);

/*@ assigns cursor, malformed, out[..], out_length, durable, state; */
enum code answer_provision(void);

/*@ assigns out[..], out_length, challenge; */
enum code answer_challenge(void);

/*@ assigns cursor, malformed, out[..], out_length, challenge, durable; */
enum code answer_reset(void);

/*@ assigns cursor, malformed, out[..], out_length, challenge; */
enum code answer_pin(void);

#endif
