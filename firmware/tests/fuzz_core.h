#ifndef FUZZ_CORE_H
#define FUZZ_CORE_H

#include <stddef.h>
#include <stdint.h>

/* The high bits of an input's first byte. */
enum { FUZZ_STORAGE_FAILS = 0x20, FUZZ_CHALLENGED = 0x40, FUZZ_FRAMED = 0x80 };

/* How often each refusal's code, and each reply's type, has been the answer. */
extern unsigned long fuzz_answers[256];

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#endif
