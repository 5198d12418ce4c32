/* The device's state, as read for the request at hand, and the card that follows from it. */
#ifndef CARD_H
#define CARD_H

#include "platform.h"

#define KIND_FIRMWARE 3u
#define EVIDENCE_VERSION 1u

extern device_state state;

/*@ assigns out[..], out_length; */
void put_card(void);

/*@ assigns out[..], out_length; */
bytes32 card_hash(void);

#endif
