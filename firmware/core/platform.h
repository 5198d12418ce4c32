/* What the core asks of the device. app/platform.c passes it on to the boot stage.
 * As in primitives.h, the proofs assume each `ensures` and show each `requires`. */
#ifndef PLATFORM_H
#define PLATFORM_H

#include "primitives.h"

enum condition { IS_BLANK = 0, IS_READY = 1, IS_DAMAGED = 2 };

typedef struct {
    enum condition condition;
    uint32_t image_version;
    bytes32 image;
    /* The rest means something only when the device is ready. */
    log_head head;
    bytes32 log_key;
    uint8_t image_count;
    log_origin origin;
    bytes32 wrap_key, sign_key, first_log_key, owner_key, boot_key, first_image;
} device_state;

/*@ assigns \result \from \nothing; */
uint8_t platform_read(void);

/*@ assigns \nothing; */
void platform_write(uint8_t byte);

/*@ assigns \result \from \nothing;
    ensures Boolean(\result.ok); */
maybe32 platform_random(void);

/*@ assigns \result \from \nothing;
    ensures \result.condition == IS_READY ==>
      \result.head.size == durable.size && Value(\result.head.root) == Value(durable.root); */
device_state platform_state(void);

/* After a failure, nothing is known of what the flash holds. */
/*@ requires extends_stored_root:
      Extends(durable.size, Value(durable.root), head.size, Value(head.root));
    assigns \result, durable \from head;
    ensures \result ==> durable.size == head.size && Value(durable.root) == Value(head.root);
    ensures Boolean(\result); */
bool platform_store_head(log_head head);

/*@ assigns \result \from log_key;
    ensures Boolean(\result); */
bool platform_store_log_key(bytes32 log_key);

/* Makes new keys. The boot stage refuses this while any key lives. */
/*@ assigns \result, durable \from origin, log_key, owner_key; */
enum code platform_provision(log_origin origin, bytes32 log_key, bytes32 owner_key);

/*@ assigns \result, durable \from \nothing;
    ensures Boolean(\result); */
bool platform_reset(void);

/* One image of the history, and the boot stage's signature over all of it. */
/*@ assigns \result \from index;
    ensures Boolean(\result.ok); */
maybe32 platform_image(uint8_t index);

/*@ assigns \result \from nonce;
    ensures Boolean(\result.ok); */
signature platform_evidence(bytes32 nonce);

#endif
