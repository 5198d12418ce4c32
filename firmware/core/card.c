#include "card.h"

#define CARD_VERSION 1u
#define SUITE_25519 1u

device_state state;

/* Envelopes name a device by the hash of these bytes, so no later image may change them. */
void put_card(void)
{
    PUT_TEXT("TLGC");
    put_u8(CARD_VERSION);
    put_u8(KIND_FIRMWARE);
    put_u8(SUITE_25519);
    put_u16(32);
    put_field(state.wrap_key);
    put_u16(32);
    put_field(state.sign_key);
    put_u8(state.origin.length);
    put_origin(state.origin);
    put_field(state.first_log_key);
    put_field(state.owner_key);
    put_u16(1 + 32 + 1 + 32);
    put_u8(EVIDENCE_VERSION);
    put_field(state.boot_key);
    put_u8(1);
    put_field(state.first_image);
}

bytes32 card_hash(void)
{
    out_clear();
    put_card();
    return hash_out();
}
