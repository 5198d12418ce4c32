/* What ties the flash to one boot stage on one chip, where the board has sealing keys.
 *
 * The vault is encrypted, so a copy of the flash gives no key away. The journal's records are
 * authenticated, so other code cannot write a root or a history of its choice. Neither stops it
 * from putting back an older flash. Without sealing keys, both are stored in the clear. */
#ifndef SEAL_H
#define SEAL_H

#include "board.h"

/* The only place where secrets are stored, so that one erasure destroys them all. */
struct vault {
    uint8_t boot_seed[32];
    struct app_secrets app;
    struct public_keys keys;
};

bool vault_read(struct vault *vault);
/* The vault's page must be erased, and `random` fresh. */
bool vault_write(const struct vault *vault, const uint8_t random[32]);
bool vault_is_erased(void);

/* The check of a journal's cell. */
void seal_digest(uint8_t digest[32], const void *data, size_t size);

#endif
