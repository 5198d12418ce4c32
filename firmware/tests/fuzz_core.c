/* A fuzzing target for the core. An input is one byte that sets up the device, and a message.
 *
 * No fuzzer can forge a hash or a signature, so the primitives here are ones that it can
 * satisfy: only a first byte is compared, and a signature is good if it starts with an even
 * byte. They still touch every byte that the real ones would, for the sanitizers to see. */
#include <assert.h>
#include <string.h>

#include "fuzz_core.h"
#include "trustee.h"

static device_state device;
static bool storage_fails, stored;
static const uint8_t *line;
unsigned long fuzz_answers[256];

static bytes32 touch(const uint8_t *data, size_t size)
{
    bytes32 digest = {{0}};
    for (size_t i = 0; i < size; i++)
        digest.b[1 + i % 31] ^= data[i];
    return digest;
}

static bool is_signature(size_t at)
{
    return touch(request + at, 64).b[0] == 0 && request[at] % 2 == 0;
}

bytes32 request_field(size_t at)
{
    bytes32 field;
    memcpy(&field, request + at, 32);
    return field;
}

bool same(bytes32 a, bytes32 b) { return a.b[0] == b.b[0]; }
bytes32 hash_node(bytes32 left, bytes32 right) { return left.b[0] ? left : right; }
bytes32 hash_leaf(span entry) { return hash_request(entry); }
bytes32 hash_nothing(void) { return touch(out, 0); }
bool key_is_weak(bytes32 key) { return key.b[0] == 1; }
bool out_is_signed(bytes32 key, size_t at) { return same(key, hash_out()) && is_signature(at); }
signature sign_out(void) { return (signature){.ok = hash_out().b[0] == 0}; }
void share_forget(void) {}

bytes32 hash_request(span part)
{
    assert(part.at + part.length <= request_length);
    return touch(request + part.at, part.length);
}

bytes32 hash_out(void)
{
    assert(out_length < OUT_SIZE);
    return touch(out, out_length);
}

bool request_is_signed(bytes32 key, span text)
{
    return same(key, hash_request(text)) && is_signature(text.at + text.length);
}

maybe32 share_unwrap(size_t wrapped_at, bytes32 record_id)
{
    assert(device.condition == IS_READY && (stored || device.head.size > 0));
    return (maybe32){record_id.b[0] == 0, hash_request((span){wrapped_at, SEALED_SIZE})};
}

sealed_share share_seal(bytes32 reader_key, bytes32 record_id, bytes32 card)
{
    return (sealed_share){.code = same(reader_key, record_id) && same(card, card) ? OK : BAD_KEY};
}

uint8_t platform_read(void) { return *line++; }
void platform_write(uint8_t byte) { (void)byte; }
maybe32 platform_random(void) { return (maybe32){.ok = !storage_fails}; }
device_state platform_state(void) { return device; }
bool platform_store_log_key(bytes32 key) { return !storage_fails && !key_is_weak(key); }
bool platform_reset(void) { return !storage_fails; }
maybe32 platform_image(uint8_t index) { return (maybe32){.ok = !storage_fails || index < 9}; }
signature platform_evidence(bytes32 nonce) { return (signature){.ok = nonce.b[0] != 1}; }

bool platform_store_head(log_head head)
{
    assert(head.size > device.head.size && head.size <= LOG_SIZE_MAX);
    stored = !storage_fails;
    return stored;
}

enum code platform_provision(log_origin origin, bytes32 log_key, bytes32 owner_key)
{
    assert(device.condition == IS_BLANK && !key_is_weak(log_key) && !key_is_weak(owner_key));
    assert(origin.length >= 1 && origin.length <= ORIGIN_MAX);
    device.origin = origin;
    device.condition = storage_fails ? IS_DAMAGED : IS_READY;
    return OK;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const enum condition conditions[] = {IS_READY, IS_READY, IS_BLANK, IS_DAMAGED};
    static const uint64_t sizes[] = {0, 1, 3, 4, 6, 1000, LOG_SIZE_MAX - 1, LOG_SIZE_MAX};
    if (size < 1)
        return 0;
    uint8_t setup = *data++;
    size--;
    device = (device_state){.condition = conditions[setup & 3], .image_version = UINT32_MAX};
    device.head.size = sizes[setup >> 2 & 7];
    device.origin.length = setup & 1 ? ORIGIN_MAX : 1;
    device.image_count = setup & 1 ? IMAGES_MAX : 1;
    storage_fails = setup & FUZZ_STORAGE_FAILS;
    challenge.ok = setup & FUZZ_CHALLENGED;
    stored = false;

    if (setup & FUZZ_FRAMED) {
        for (line = data; line < data + size;)
            trustee_poll();
        line = (const uint8_t *)"";
        trustee_poll();
    } else if (size <= MESSAGE_MAX) {
        memcpy(request, data, size);
        request_length = size;
        trustee_answer();
        assert(out_length >= 2 && out[0] == WIRE_VERSION && out[1] >= REPLY);
        fuzz_answers[out[1] == REFUSAL ? out[2] : out[1]]++;
    }
    return 0;
}
