/* The request with a cursor to read it, and the one buffer in which all output is built:
 * first any text to hash or sign, and then the reply. */
#ifndef BUFFERS_H
#define BUFFERS_H

#include "logic.h"

/* With this slack, any field that starts in a message ends in the buffer. So the bounds of an
 * offset and of a length can be checked apart, and no mistake in their sum reads outside. */
#define FIELD_MAX 2120u
#define REQUEST_SIZE (MESSAGE_MAX + FIELD_MAX)
/* The longest output is the whole history, as one page. */
#define OUT_SIZE (12u + 32u * IMAGES_MAX)

extern uint8_t request[REQUEST_SIZE];
extern size_t request_length;
extern size_t cursor;
/* Set by a field that is missing or out of range. Reading goes on, with harmless values. */
extern bool malformed;

extern uint8_t out[OUT_SIZE];
extern size_t out_length;

/* Steps over `count` bytes, and returns their offset. */
/*@ assigns cursor, malformed;
    ensures !malformed ==> !\old(malformed) && \result == \old(cursor); */
size_t take(size_t count);

/*@ assigns cursor, malformed; */
uint8_t take_u8(void);

/*@ assigns cursor, malformed; */
uint64_t take_u64(void);

/* A log's size, or an index. */
/*@ assigns cursor, malformed; */
uint64_t take_size(void);

/*@ assigns cursor, malformed; */
bytes32 take_field(void);

/*@ assigns cursor, malformed; */
span take_span(void);

/*@ assigns cursor, malformed; */
proof take_proof(void);

/* Whether every field was there, and nothing else. */
/*@ assigns \nothing;
    ensures \result ==> !malformed; */
bool took_all(void);

/*@ assigns out_length;
    ensures out_length == 0; */
void out_clear(void);

/*@ assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures \old(out_length) < OUT_SIZE ==>
      out_length == \old(out_length) + 1 && out[\old(out_length)] == value;
    ensures \old(out_length) >= OUT_SIZE ==> out_length == \old(out_length); */
void put_u8(uint8_t value);

/*@ assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures out_length >= \old(out_length); */
void put_u16(size_t value);

/*@ assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures out_length >= \old(out_length); */
void put_u64(uint64_t value);

/*@ assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures out_length >= \old(out_length); */
void put_field(bytes32 value);

/*@ assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures out_length >= \old(out_length); */
void put_origin(log_origin origin);

/* Copies 32 bytes of the request. */
/*@ requires at <= MESSAGE_MAX && out_length <= OUT_SIZE - 32;
    assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures out_length == \old(out_length) + 32;
    ensures \forall integer i; \old(out_length) <= i < out_length ==>
      out[i] == request[at + i - \old(out_length)]; */
void put_request(size_t at);

/*@ assigns out[out_length .. OUT_SIZE - 1], out_length;
    ensures \old(out_length) + length <= OUT_SIZE ==> out_length == \old(out_length) + length; */
void put_text(const char *text, size_t length);

#define PUT_TEXT(literal) put_text(literal, sizeof(literal) - 1)
/* A domain tag keeps its final zero byte. */
#define PUT_TAG(literal) put_text(literal, sizeof(literal))

/*@ assigns out[..], out_length; */
void put_decimal(uint64_t value);

/*@ assigns out[..], out_length; */
void put_hex(bytes32 value);

/*@ assigns out[..], out_length; */
void put_base64(bytes32 value);

/*@ assigns out[..], out_length; */
void begin_reply(uint8_t type);

#endif
