/* The numbers of docs/trustees/wire.md, and the values that the core passes around. */
#ifndef WIRE_H
#define WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WIRE_VERSION 1u
#define MESSAGE_MAX 8192u
#define LOG_SIZE_MAX (UINT64_C(1) << 63)
#define PROOF_MAX 64u
#define ORIGIN_MAX 128u
#define IMAGES_MAX 64u
#define SEALED_SIZE 112u

enum type {
    STATUS = 0x01,
    ATTEST = 0x02,
    DECRYPT = 0x03,
    READ = 0x04,
    PROVISION = 0x10,
    CHALLENGE = 0x11,
    RESET = 0x12,
    PIN = 0x13,
    REPLY = 0x80,
    REFUSAL = 0xff
};

enum code {
    OK = 0,
    MALFORMED = 1,
    VERSION = 2,
    UNKNOWN_TYPE = 3,
    DAMAGED = 4,
    BLANK = 5,
    PROVISIONED = 6,
    BAD_HEADER = 7,
    BAD_ENTRY = 8,
    WRONG_RECORD = 9,
    NOT_MY_RECORD = 10,
    NOT_A_READER = 11,
    BAD_SIGNATURE = 12,
    BAD_CHECKPOINT = 13,
    STALE = 14,
    NOT_PRESENT = 15,
    NOT_EXTENSION = 16,
    STORAGE = 17,
    BAD_SHARE = 18,
    BAD_KEY = 19,
    NOT_OWNER = 20,
    FAILED = 22
};

/* Everything goes by value or by offset. Without pointers nothing aliases, which is what keeps
 * the proofs short. */
typedef struct {
    uint8_t b[32];
} bytes32;

typedef struct {
    uint64_t size;
    bytes32 root;
} log_head;

typedef struct {
    uint8_t length;
    uint8_t b[ORIGIN_MAX];
} log_origin;

/* Parts of the request. */
typedef struct {
    size_t at, length;
} span;

typedef struct {
    size_t at, count;
} proof;

#endif
