/* The checks common to all requests, and the requests that change nothing. */
#include "trustee.h"

#define FIELDS_AT 2u
#define TOPIC_CARD 0u
#define TOPIC_HISTORY 1u
/* Where a reply to READ has its page. */
#define PAGE_AT 12u

/*@ assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures out_length >= \old(out_length); */
static void put_log(void)
{
    put_field(state.log_key);
    put_u64(state.head.size);
    put_field(state.head.root);
}

/*@ assigns out[..], out_length; */
static void put_signature(signature value)
{
    /*@ loop assigns i, out[..], out_length; */
    for (size_t i = 0; i < 64; i++)
        put_u8(value.b[i]);
}

/*@ assigns out[..], out_length; */
static enum code answer_status(void)
{
    if (!took_all())
        return MALFORMED;
    bytes32 card = card_hash();
    begin_reply(STATUS);
    put_u8(KIND_FIRMWARE);
    put_u8((uint8_t)state.condition);
    put_u8(0);
    PUT_TEXT("version ");
    put_decimal(state.image_version);
    PUT_TEXT(", image ");
    put_hex(state.image);
    out[4] = (uint8_t)(out_length - 5);
    if (state.condition == IS_READY) {
        put_field(card);
        put_u8(state.origin.length);
        put_origin(state.origin);
        put_log();
    }
    return OK;
}

/*@ requires cursor == FIELDS_AT;
    assigns cursor, malformed, out[..], out_length; */
static enum code answer_attest(void)
{
    size_t nonce_at = take(32);
    if (!took_all())
        return MALFORMED;
    bytes32 card = card_hash();
    out_clear();
    PUT_TAG("translog attestation v1");
    put_request(nonce_at);
    put_field(card);
    put_u8(state.origin.length);
    put_origin(state.origin);
    put_log();
    signature attestation = sign_out();
    signature evidence = platform_evidence(request_field(nonce_at));
    if (!attestation.ok || !evidence.ok)
        return DAMAGED;
    begin_reply(ATTEST);
    put_log();
    put_signature(attestation);
    put_u16(1 + 1 + 64);
    put_u8(EVIDENCE_VERSION);
    put_u8(state.image_count);
    put_signature(evidence);
    return OK;
}

/*@ assigns out[..], out_length; */
static bool put_history(void)
{
    /*@ loop assigns i, out[..], out_length; */
    for (uint8_t i = 0; i < state.image_count; i++) {
        maybe32 image = platform_image(i);
        if (!image.ok)
            return false;
        put_field(image.value);
    }
    return true;
}

/*@ assigns cursor, malformed, out[..], out_length; */
static enum code answer_read(void)
{
    uint8_t topic = take_u8();
    uint64_t offset = take_u64();
    if (!took_all() || topic > TOPIC_HISTORY)
        return MALFORMED;

    /* The whole topic is built where the page goes, and its tail is then moved down. */
    out_length = PAGE_AT;
    if (topic == TOPIC_CARD)
        put_card();
    else if (!put_history())
        return DAMAGED;
    size_t end = out_length;
    size_t from = offset < end - PAGE_AT ? PAGE_AT + (size_t)offset : end;
    begin_reply(READ);
    put_u64(end - PAGE_AT);
    put_u16(end - from);
    /*@ loop assigns from, out[..], out_length; */
    for (; from < end; from++)
        put_u8(out[from]);
    return OK;
}

/*@ assigns cursor, malformed, out[..], out_length, state, challenge, durable; */
static enum code dispatch(void)
{
    if (request_length < FIELDS_AT || request_length > MESSAGE_MAX)
        return MALFORMED;
    if (request[0] != WIRE_VERSION)
        return VERSION;
    uint8_t type = request[1];
    if (!(type >= STATUS && type <= READ) && !(type >= PROVISION && type <= PIN))
        return UNKNOWN_TYPE;
    cursor = FIELDS_AT;
    malformed = false;

    /* Reading it anew each time leaves no copy that could disagree with the flash. */
    state = platform_state();
    if (type == STATUS)
        return answer_status();
    if (state.condition == IS_BLANK)
        return type == PROVISION ? answer_provision() : BLANK;
    if (state.condition != IS_READY)
        return DAMAGED;
    switch (type) {
    case ATTEST:
        return answer_attest();
    case DECRYPT:
        return answer_decrypt();
    case READ:
        return answer_read();
    case CHALLENGE:
        return answer_challenge();
    case RESET:
        return answer_reset();
    case PIN:
        return answer_pin();
    default:
        return PROVISIONED;
    }
}

void trustee_answer(void)
{
    enum code code = dispatch();
    if (code != OK) {
        begin_reply(REFUSAL);
        put_u8((uint8_t)code);
        put_u8(0);
    }
}
