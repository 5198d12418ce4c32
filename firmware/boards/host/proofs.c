/* The core's two verifiers as a shared library, so that other programs can be compared with
 * them. `hashes` holds `count` hashes, back to back. */
#include <string.h>

#include "merkle.h"

#define EXPORT __attribute__((visibility("default")))

static bytes32 copy(const uint8_t *bytes)
{
    bytes32 value;
    memcpy(value.b, bytes, 32);
    return value;
}

EXPORT bool check_presence(const uint8_t *hashes, size_t count, const uint8_t *leaf, uint64_t index,
                           uint64_t size, const uint8_t *root)
{
    if (count > PROOF_MAX || size > LOG_SIZE_MAX)
        return false;
    memcpy(request, hashes, 32 * count);
    return verify_presence((proof){0, count}, copy(leaf), index, (log_head){size, copy(root)});
}

EXPORT bool check_extension(const uint8_t *hashes, size_t count, uint64_t old_size,
                            const uint8_t *old_root, uint64_t size, const uint8_t *root)
{
    if (count > PROOF_MAX || size > LOG_SIZE_MAX)
        return false;
    memcpy(request, hashes, 32 * count);
    return verify_extension((proof){0, count}, (log_head){old_size, copy(old_root)},
                            (log_head){size, copy(root)});
}
