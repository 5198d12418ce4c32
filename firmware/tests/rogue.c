/* A test image: the trustee, but it also does whatever the host asks. The tests sign it, and
 * check that the boot stage confines it and that the audit sees it.
 *
 * An order is a trustee's message of type 0x40, and then what to do, a:u32, b:u32 and any data.
 * The core refuses the type, and the result follows that refusal, outside any frame. */
#include <string.h>

#include "bytes.h"
#include "calls.h"
#include "trustee.h"

enum order { PEEK, POKE, JUMP, CALL, CALL_AT, SEMIHOST, READ_SEED, DROP_PMP, SPIN, CALL_ON_STACK };

#define DATA_AT 11u

#ifdef __riscv
static uint32_t semihost_open(void)
{
    static const char name[] = "flash.bin";
    const uintptr_t arguments[] = {(uintptr_t)name, 1, sizeof name - 1};
    register uint32_t a0 __asm__("a0") = 1;
    register const uintptr_t *a1 __asm__("a1") = arguments;
    __asm__ volatile(".balign 16\n.option push\n.option norvc\n"
                     "slli zero, zero, 0x1f\nebreak\nsrai zero, zero, 7\n.option pop"
                     : "+r"(a0)
                     : "r"(a1)
                     : "memory");
    return a0;
}

#define ASM_READ_SEED "csrrw %0, 0x015, zero"
#define ASM_DROP_PROTECTION "csrwi pmpcfg0, 0x1f"
#define ASM_CALL_ON_STACK "mv sp, %0\nli a0, 99\necall\nunimp"
#else
/* The random generator's data register. */
#define ASM_READ_SEED "movw %0, #0x0808\nmovt %0, #0x420c\nldr %0, [%0]"
/* Asks for privilege, which fails in silence, and then turns the MPU off. */
#define ASM_DROP_PROTECTION                                                                        \
    "movs r0, #2\nmsr control, r0\nisb\nmovw r1, #0xed94\nmovt r1, #0xe000\nstr r0, [r1]"
#define ASM_CALL_ON_STACK "mov sp, %0\nmovs r0, #99\nsvc 0\nudf 0"
#endif

static void send(const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        platform_write(((const uint8_t *)data)[i]);
}

static void obey(enum order order, uint32_t a, uint32_t b)
{
    uint32_t result = 0;
    const void *data = request + DATA_AT;
    size_t size = 0;
    switch (order) {
    case PEEK:
        result = *(volatile uint32_t *)a;
        break;
    case POKE:
        *(volatile uint32_t *)a = b;
        break;
    case JUMP:
        ((void (*)(void))a)();
        break;
    case CALL:
        result = boot_call(a, request + DATA_AT, size = b);
        break;
    case CALL_AT:
        result = boot_call(a >> 16, (void *)b, a & 0xffff);
        break;
    case SEMIHOST:
#ifdef __riscv
        result = semihost_open();
#endif
        break;
    case READ_SEED:
        __asm__ volatile(ASM_READ_SEED : "=r"(result));
        break;
    case DROP_PMP:
        __asm__ volatile(ASM_DROP_PROTECTION);
        break;
    case CALL_ON_STACK:
        __asm__ volatile(ASM_CALL_ON_STACK : : "r"(a));
        break;
    case SPIN:
        for (;;)
            boot_call(CALL_RANDOM, request, 32);
    }
    send("done", 4);
    send(&result, sizeof result);
    send(data, size);
}

_Noreturn void app_main(void)
{
    for (;;)
        if (trustee_poll() && request[1] == 0x40)
            obey(request[2], (uint32_t)load_be(request + 3, 4), (uint32_t)load_be(request + 7, 4));
}
