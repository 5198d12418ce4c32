#include "buffers.h"

#include "primitives.h"

uint8_t request[REQUEST_SIZE];
size_t request_length;
size_t cursor;
bool malformed;

uint8_t out[OUT_SIZE];
size_t out_length;

size_t take(size_t count)
{
    size_t at = cursor;
    size_t end = at + count;
    if (at > request_length || end > request_length) {
        malformed = true;
        return 0;
    }
    cursor = end;
    return at;
}

uint8_t take_u8(void)
{
    return request[take(1)];
}

uint64_t take_u64(void)
{
    size_t at = take(8);
    uint64_t value = 0;
    /*@ loop assigns i, value; */
    for (size_t i = 0; i < 8; i++)
        value = value << 8 | request[at + i];
    return value;
}

uint64_t take_size(void)
{
    uint64_t value = take_u64();
    if (value > LOG_SIZE_MAX)
        malformed = true;
    return value;
}

bytes32 take_field(void)
{
    return request_field(take(32));
}

span take_span(void)
{
    size_t at = take(2);
    span part;
    part.length = request[at] * 256u + request[at + 1];
    part.at = take(part.length);
    return part;
}

proof take_proof(void)
{
    proof hashes;
    hashes.count = take_u8();
    if (hashes.count > PROOF_MAX) {
        malformed = true;
        hashes.count = 0;
    }
    hashes.at = take(32 * hashes.count);
    return hashes;
}

bool took_all(void)
{
    return !malformed && cursor == request_length;
}

void out_clear(void)
{
    out_length = 0;
}

void put_u8(uint8_t value)
{
    if (out_length < OUT_SIZE) {
        out[out_length] = value;
        out_length++;
    }
}

void put_u16(size_t value)
{
    put_u8((uint8_t)(value >> 8));
    put_u8((uint8_t)value);
}

void put_u64(uint64_t value)
{
    /*@ loop invariant out_length >= \at(out_length, Pre);
        loop assigns i, out[\at(out_length, Pre) .. OUT_SIZE - 1], out_length; */
    for (unsigned i = 0; i < 8; i++)
        put_u8((uint8_t)(value >> (56 - 8 * i)));
}

void put_field(bytes32 value)
{
    /*@ loop invariant out_length >= \at(out_length, Pre);
        loop assigns i, out[\at(out_length, Pre) .. OUT_SIZE - 1], out_length; */
    for (size_t i = 0; i < 32; i++)
        put_u8(value.b[i]);
}

void put_origin(log_origin origin)
{
    /*@ loop invariant out_length >= \at(out_length, Pre);
        loop assigns i, out[\at(out_length, Pre) .. OUT_SIZE - 1], out_length; */
    for (size_t i = 0; i < origin.length && i < ORIGIN_MAX; i++)
        put_u8(origin.b[i]);
}

void put_request(size_t at)
{
    /*@ loop invariant i <= 32 && out_length == \at(out_length, Pre) + i;
        loop invariant \forall integer k; \at(out_length, Pre) <= k < out_length ==>
          out[k] == request[at + k - \at(out_length, Pre)];
        loop assigns i, out[\at(out_length, Pre) .. OUT_SIZE - 1], out_length; */
    for (size_t i = 0; i < 32; i++)
        put_u8(request[at + i]);
}

void put_text(const char *text, size_t length)
{
    /*@ loop invariant i <= length && out_length >= \at(out_length, Pre);
        loop invariant \at(out_length, Pre) + length <= OUT_SIZE ==>
          out_length == \at(out_length, Pre) + i;
        loop assigns i, out[\at(out_length, Pre) .. OUT_SIZE - 1], out_length; */
    for (size_t i = 0; i < length; i++)
        put_u8((uint8_t)text[i]);
}

void put_decimal(uint64_t value)
{
    uint64_t unit = UINT64_C(10000000000000000000);
    /*@ loop assigns unit, out[..], out_length; */
    for (; unit > 0; unit /= 10)
        if (value >= unit || unit == 1)
            put_u8((uint8_t)('0' + value / unit % 10));
}

void put_hex(bytes32 value)
{
    static const char digits[] = "0123456789abcdef";
    /*@ loop assigns i, out[..], out_length; */
    for (size_t i = 0; i < 32; i++) {
        put_u8((uint8_t)digits[value.b[i] / 16]);
        put_u8((uint8_t)digits[value.b[i] % 16]);
    }
}

void put_base64(bytes32 value)
{
    static const char digits[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    /*@ loop assigns bit, out[..], out_length; */
    for (unsigned bit = 0; bit < 256; bit += 6) {
        unsigned i = bit / 8;
        unsigned pair = value.b[i] * 256u + (i < 31 ? value.b[i + 1] : 0u);
        put_u8((uint8_t)digits[(pair >> (10 - bit % 8)) % 64]);
    }
    put_u8('=');
}

void begin_reply(uint8_t type)
{
    out_clear();
    put_u8(WIRE_VERSION);
    put_u8(type | REPLY);
}
