/* NOR flash in memory, which can lose power or refuse to write. */
#ifndef HOST_FLASH_H
#define HOST_FLASH_H

#include "layout.h"

/* Which bytes of a cut operation take effect. */
enum tear {
    TEAR_HEAD,    /* the first few */
    TEAR_TAIL,    /* the last few */
    TEAR_SCATTER, /* some bits of every byte */
    TEAR_ECC      /* the first few, and the word where they end then fails its ECC */
};

struct host_flash {
    uint8_t *bytes; /* FLASH_SIZE of them */
    uint32_t operations;
    /* Power fails in this erase or program, counted from 1, after `cut_bytes` bytes. */
    uint32_t cut_operation, cut_bytes;
    enum tear tear;
};

extern struct host_flash host_flash;
extern const struct sealing_keys *host_sealing_keys;

/* The program that links flash.c supplies these. */
_Noreturn void host_power_cut(void);
bool host_flash_writable(void);

#endif
