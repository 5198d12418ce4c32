/* RFC 9180's base mode, single-shot and without associated data, composed from libsodium:
 * DHKEM(X25519, HKDF-SHA256), HKDF-SHA256 and ChaCha20-Poly1305. */
#ifndef HPKE_H
#define HPKE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A sealed message is enc[32] | ciphertext[size] | tag[16]. */
#define HPKE_OVERHEAD 48u

/* `ephemeral` is 32 fresh random bytes. Fails if the recipient's key has small order. */
bool hpke_seal(uint8_t *sealed, const uint8_t *plain, size_t size, const void *info,
               size_t info_size, const uint8_t ephemeral[32], const uint8_t recipient[32]);

bool hpke_open(uint8_t *plain, const uint8_t *sealed, size_t size, const void *info,
               size_t info_size, const uint8_t secret[32], const uint8_t recipient[32]);

#endif
