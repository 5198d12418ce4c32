/* The cryptography that the core calls. app/primitives.c builds it from libsodium.
 *
 * The proofs assume each `assigns` and `ensures` here, and show each `requires` at every call.
 * No key or share ever enters the core: it only says when they may be used.
 */
#ifndef PRIMITIVES_H
#define PRIMITIVES_H

#include "buffers.h"
#include "logic.h"

#define ENTRY_RECORD_ID 5u
#define ENTRY_SIGN_KEY 37u
#define ENTRY_WRAP_KEY 69u

typedef struct {
    bool ok;
    uint8_t b[64];
} signature;

typedef struct {
    bool ok;
    bytes32 value;
} maybe32;

typedef struct {
    enum code code;
    uint8_t b[SEALED_SIZE];
} sealed_share;

/*@ requires bounds: at + 32 <= REQUEST_SIZE;
    assigns \result \from at, request[..];
    ensures Value(\result) == Field(at); */
bytes32 request_field(size_t at);

/*@ assigns \result \from a, b;
    ensures \result <==> Value(a) == Value(b);
    ensures Boolean(\result); */
bool same(bytes32 a, bytes32 b);

/*@ assigns \result \from left, right;
    ensures Value(\result) == Node(Value(left), Value(right)); */
bytes32 hash_node(bytes32 left, bytes32 right);

/*@ requires bounds: entry.at + entry.length <= REQUEST_SIZE;
    assigns \result \from entry, request[..];
    ensures Value(\result) == Leaf(entry.at, entry.length); */
bytes32 hash_leaf(span entry);

/*@ requires bounds: part.at + part.length <= REQUEST_SIZE;
    assigns \result \from part, request[..]; */
bytes32 hash_request(span part);

/*@ requires bounds: out_length <= OUT_SIZE;
    assigns \result \from out[..], out_length; */
bytes32 hash_out(void);

/*@ assigns \result \from \nothing; */
bytes32 hash_nothing(void);

/*@ assigns \result \from key;
    ensures Boolean(\result); */
bool key_is_weak(bytes32 key);

/* Checks the signature that follows `text` in the request. */
/*@ requires bounds: text.at + text.length + 64 <= REQUEST_SIZE;
    assigns \result \from key, text, request[..];
    ensures Boolean(\result); */
bool request_is_signed(bytes32 key, span text);

/*@ requires bounds: signature_at + 64 <= REQUEST_SIZE && out_length <= OUT_SIZE;
    assigns \result \from key, signature_at, request[..], out[..], out_length;
    ensures Boolean(\result); */
bool out_is_signed(bytes32 key, size_t signature_at);

/* The device signs nothing but attestations, whose nonce follows a tag of 24 bytes. */
/*@ requires bounds: out_length <= OUT_SIZE;
    requires signs_the_nonce:
      out_length >= 56 && \forall integer i; 24 <= i < 56 ==> out[i] == request[i - 22];
    assigns \result \from out[..], out_length;
    ensures Boolean(\result.ok); */
signature sign_out(void);

/* Opens a wrapped share, keeps it until share_forget, and returns its commitment. */
/*@ requires bounds: wrapped_at + SEALED_SIZE <= REQUEST_SIZE;
    requires record_is_logged_under_stored_root:
      Logged(ENTRY_RECORD_ID, Value(record_id), Value(durable.root));
    assigns \result \from wrapped_at, record_id, request[..];
    ensures Boolean(\result.ok); */
maybe32 share_unwrap(size_t wrapped_at, bytes32 record_id);

/*@ requires reader_is_logged_under_stored_root:
      Logged(ENTRY_WRAP_KEY, Value(reader_key), Value(durable.root));
    assigns \result \from reader_key, record_id, card_hash; */
sealed_share share_seal(bytes32 reader_key, bytes32 record_id, bytes32 card_hash);

/*@ assigns \nothing; */
void share_forget(void);

#endif
