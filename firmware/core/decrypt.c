/* DECRYPT: the rules under which a share leaves, in the order that docs/trustees/wire.md gives. */
#include "handlers.h"
#include "merkle.h"

#define TRUSTEES_MAX 16u
#define READERS_MAX 32u
#define HEADER_FIXED 72u
#define HEADER_MAX (HEADER_FIXED + 64u * TRUSTEES_MAX + 32u * READERS_MAX)

#define PURPOSE_MAX 1024u
#define ENTRY_PURPOSE 111u
#define ENTRY_MIN (ENTRY_PURPOSE + 1u + 64u)
#define ENTRY_MAX (ENTRY_PURPOSE + PURPOSE_MAX + 64u)

#define WRAPPED_MAX 512u

_Static_assert(HEADER_MAX <= FIELD_MAX && ENTRY_MAX <= FIELD_MAX && 32 * PROOF_MAX <= FIELD_MAX,
               "every field fits in the request's slack");

/* A list in a header, each of whose rows starts with a hash. */
typedef struct {
    size_t at, count, stride;
} table;

typedef struct {
    bool ok;
    table trustees, readers;
} header_view;

/* The offset of the first row that starts with `key`, or 0. */
/*@ assigns \nothing; */
static size_t find(table rows, bytes32 key)
{
    /*@ loop assigns i; */
    for (size_t i = 0; i < rows.count; i++) {
        size_t at = rows.at + rows.stride * i;
        if (same(request_field(at), key))
            return at;
    }
    return 0;
}

/*@ assigns \nothing; */
static bool has_repeat(table rows)
{
    /*@ loop assigns i; */
    for (size_t i = 0; i < rows.count; i++) {
        size_t at = rows.at + rows.stride * i;
        if (find(rows, request_field(at)) != at)
            return true;
    }
    return false;
}

/*@ assigns \nothing; */
static bool has_magic(size_t at, uint8_t letter)
{
    return request[at] == 'T' && request[at + 1] == 'L' && request[at + 2] == 'G' &&
           request[at + 3] == letter && request[at + 4] == 1;
}

/*@ assigns \nothing; */
static header_view read_header(span header)
{
    header_view view = {false, {0, 0, 64}, {0, 0, 32}};
    if (header.length < HEADER_FIXED || !has_magic(header.at, 'H'))
        return view;
    size_t threshold = request[header.at + 5];
    size_t trustees = request[header.at + 6];
    size_t readers = request[header.at + 7];
    if (threshold < 1 || threshold > trustees || trustees > TRUSTEES_MAX || readers > READERS_MAX)
        return view;
    if (header.length != HEADER_FIXED + 64 * trustees + 32 * readers)
        return view;
    view.trustees.at = header.at + HEADER_FIXED;
    view.trustees.count = trustees;
    view.readers.at = view.trustees.at + 64 * trustees;
    view.readers.count = readers;
    view.ok = !has_repeat(view.trustees) && !has_repeat(view.readers);
    return view;
}

/*@ assigns \nothing; */
static bool is_request(span entry)
{
    size_t at = entry.at + ENTRY_PURPOSE;
    size_t purpose = request[at - 2] * 256u + request[at - 1];
    return has_magic(entry.at, 'R') && entry.length == ENTRY_PURPOSE + purpose + 64;
}

/*@ assigns out[..], out_length; */
static bytes32 reader_id(bytes32 sign_key, bytes32 wrap_key)
{
    out_clear();
    PUT_TAG("translog reader v1");
    put_field(sign_key);
    put_field(wrap_key);
    return hash_out();
}

/*@ assigns out[..], out_length; */
static bool log_has_signed(log_head head, size_t signature_at)
{
    out_clear();
    put_origin(state.origin);
    put_u8('\n');
    put_decimal(head.size);
    put_u8('\n');
    put_base64(head.root);
    put_u8('\n');
    return out_is_signed(state.log_key, signature_at);
}

/*@ requires Logged(ENTRY_RECORD_ID, Value(record_id), Value(durable.root));
    requires Logged(ENTRY_WRAP_KEY, Value(reader_key), Value(durable.root));
    assigns out[..], out_length; */
static enum code release(span wrapped, bytes32 record_id, bytes32 commitment, bytes32 reader_key,
                         bytes32 card)
{
    if (wrapped.length != SEALED_SIZE)
        return BAD_SHARE;
    maybe32 opened = share_unwrap(wrapped.at, record_id);
    if (!opened.ok || !same(opened.value, commitment)) {
        share_forget();
        return BAD_SHARE;
    }
    sealed_share sealed = share_seal(reader_key, record_id, card);
    share_forget();
    if (sealed.code != OK)
        return sealed.code;
    begin_reply(DECRYPT);
    /*@ loop assigns i, out[..], out_length; */
    for (size_t i = 0; i < SEALED_SIZE; i++)
        put_u8(sealed.b[i]);
    return OK;
}

enum code answer_decrypt(void)
{
    span header = take_span();
    span entry = take_span();
    span wrapped = take_span();
    uint64_t index = take_size();
    log_head head;
    head.size = take_size();
    head.root = take_field();
    size_t log_signature = take(64);
    uint64_t old_size = take_size();
    proof presence = take_proof();
    proof extension = take_proof();
    if (!took_all() || wrapped.length < 1 || wrapped.length > WRAPPED_MAX)
        return MALFORMED;

    header_view named = read_header(header);
    if (header.length > HEADER_MAX || !named.ok)
        return BAD_HEADER;
    if (entry.length < ENTRY_MIN || entry.length > ENTRY_MAX || !is_request(entry))
        return BAD_ENTRY;
    bytes32 record_id = request_field(entry.at + ENTRY_RECORD_ID);
    bytes32 sign_key = request_field(entry.at + ENTRY_SIGN_KEY);
    bytes32 reader_key = request_field(entry.at + ENTRY_WRAP_KEY);
    if (!same(record_id, hash_request(header)))
        return WRONG_RECORD;
    bytes32 card = card_hash();
    size_t row = find(named.trustees, card);
    if (row == 0)
        return NOT_MY_RECORD;
    if (named.readers.count != 0 && find(named.readers, reader_id(sign_key, reader_key)) == 0)
        return NOT_A_READER;
    span signed_part = {entry.at, entry.length - 64};
    if (!request_is_signed(sign_key, signed_part))
        return BAD_SIGNATURE;

    if (!log_has_signed(head, log_signature))
        return BAD_CHECKPOINT;
    if (old_size != state.head.size || head.size < state.head.size)
        return STALE;
    if (!verify_presence(presence, hash_leaf(entry), index, head))
        return NOT_PRESENT;
    if (!verify_extension(extension, state.head, head))
        return NOT_EXTENSION;
    if (head.size != state.head.size && !platform_store_head(head))
        return STORAGE;
    return release(wrapped, record_id, request_field(row + 32), reader_key, card);
}
