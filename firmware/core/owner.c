/* The requests that make keys, destroy them or pin another log key. */
#include "handlers.h"

maybe32 challenge;

/*@ assigns cursor, malformed; */
static log_origin take_origin(void)
{
    log_origin origin = {0, {0}};
    origin.length = take_u8();
    if (origin.length < 1 || origin.length > ORIGIN_MAX)
        malformed = true;
    /*@ loop assigns i, origin, cursor, malformed; */
    for (size_t i = 0; i < origin.length && i < ORIGIN_MAX; i++) {
        uint8_t letter = take_u8();
        if (letter < 0x21 || letter > 0x7e || letter == '+')
            malformed = true;
        origin.b[i] = letter;
    }
    return origin;
}

enum code answer_provision(void)
{
    log_origin origin = take_origin();
    bytes32 log_key = take_field();
    bytes32 owner_key = take_field();
    if (!took_all())
        return MALFORMED;
    /* All zeros, "no owner", is a weak key too. */
    if (key_is_weak(log_key) || key_is_weak(owner_key))
        return BAD_KEY;
    enum code code = platform_provision(origin, log_key, owner_key);
    if (code != OK)
        return code;
    state = platform_state();
    if (state.condition != IS_READY)
        return STORAGE;
    bytes32 card = card_hash();
    begin_reply(PROVISION);
    put_field(card);
    return OK;
}

enum code answer_challenge(void)
{
    if (!took_all())
        return MALFORMED;
    challenge = platform_random();
    if (!challenge.ok)
        return FAILED;
    begin_reply(CHALLENGE);
    put_field(challenge.value);
    return OK;
}

/* Uses up the nonce, so that a signature is good for one try. */
/*@ assigns challenge; */
static bool owner_has_signed(size_t signature_at)
{
    bool fresh = challenge.ok;
    challenge.ok = false;
    return fresh && out_is_signed(state.owner_key, signature_at);
}

enum code answer_reset(void)
{
    size_t signature_at = take(64);
    if (!took_all())
        return MALFORMED;
    bytes32 card = card_hash();
    out_clear();
    PUT_TAG("translog reset v1");
    put_field(card);
    put_field(challenge.value);
    if (!owner_has_signed(signature_at))
        return NOT_OWNER;
    if (!platform_reset())
        return STORAGE;
    begin_reply(RESET);
    return OK;
}

enum code answer_pin(void)
{
    bytes32 log_key = take_field();
    size_t signature_at = take(64);
    if (!took_all())
        return MALFORMED;
    bytes32 card = card_hash();
    out_clear();
    PUT_TAG("translog pin v1");
    put_field(card);
    put_field(challenge.value);
    put_field(log_key);
    if (!owner_has_signed(signature_at))
        return NOT_OWNER;
    if (key_is_weak(log_key))
        return BAD_KEY;
    if (!platform_store_log_key(log_key))
        return STORAGE;
    begin_reply(PIN);
    return OK;
}
