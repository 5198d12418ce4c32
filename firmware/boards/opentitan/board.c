/* QEMU's `opentitan` machine: the UART, the timer, the entropy source and memory protection. */
#include "board.h"

#include <string.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CSR_WRITE(name, value) __asm__ volatile("csrw " #name ", %0" : : "r"(value) : "memory")
#define CSR_READ(name, value) __asm__ volatile("csrr %0, " #name : "=r"(value))

#define UART_INTR_STATE REGISTER(0x40000000)
#define UART_INTR_ENABLE REGISTER(0x40000004)
#define UART_CTRL REGISTER(0x40000010)
#define UART_STATUS REGISTER(0x40000014)
#define UART_RDATA REGISTER(0x40000018)
#define UART_WDATA REGISTER(0x4000001c)
#define UART_TX_FULL (1u << 0)
#define UART_RX_EMPTY (1u << 5)
#define UART_RX_WATERMARK (1u << 1)
#define UART_ENABLE 3u
/* The emulated line has no baud rate to match, and its fastest setting wastes least time. */
#define UART_NCO 0xffffu

#define PLIC_PRIORITY(source) REGISTER(0x48000000 + 4 * (source))
#define PLIC_ENABLE REGISTER(0x48002000)
#define PLIC_THRESHOLD REGISTER(0x48200000)
#define PLIC_CLAIM REGISTER(0x48200004)
#define UART_RX_SOURCE 2u

#define TIMER_CTRL REGISTER(0x40100004)
#define TIMER_LOW REGISTER(0x40100104)
#define TIMER_HIGH REGISTER(0x40100108)
#define TIMER_COMPARE_LOW REGISTER(0x4010010c)
#define TIMER_COMPARE_HIGH REGISTER(0x40100110)
#define TICKS_PER_MS 10u

#define MIE_TIMER (1u << 7)
#define MIE_EXTERNAL (1u << 11)
#define MSTATUS_MPP (3u << 11)
#define CAUSE_USER_CALL 8u
#define CAUSE_TIMER 0x80000007u

#define PMP_R 1u
#define PMP_W 2u
#define PMP_X 4u
#define PMP_TOR 8u

#define SEED_READY 2u
#define SEED_DEAD 3u
#define SEED_POLLS 1000000u

extern uint8_t app_rom_start[], app_ram_start[], app_ram_end[];
void trap_entry(void);
_Noreturn void enter_user_mode(const void *entry);

static uint64_t next_tick;

static uint64_t now(void)
{
    uint32_t high, low;
    do {
        high = TIMER_HIGH;
        low = TIMER_LOW;
    } while (high != TIMER_HIGH);
    return (uint64_t)high << 32 | low;
}

static uint64_t after(uint32_t milliseconds)
{
    return now() + (uint64_t)milliseconds * TICKS_PER_MS;
}

static uint64_t set_alarm(uint64_t deadline)
{
    TIMER_COMPARE_HIGH = (uint32_t)(deadline >> 32);
    TIMER_COMPARE_LOW = (uint32_t)deadline;
    return deadline;
}

int board_read(uint32_t milliseconds)
{
    if (UART_STATUS & UART_RX_EMPTY) {
        bool timed = milliseconds != FOREVER;
        uint64_t deadline = timed ? set_alarm(after(milliseconds)) : 0;
        /* Machine mode takes no interrupts: they only end the wfi. */
        CSR_WRITE(mie, timed ? MIE_EXTERNAL | MIE_TIMER : MIE_EXTERNAL);
        for (;;) {
            UART_INTR_STATE = UART_RX_WATERMARK;
            uint32_t source = PLIC_CLAIM;
            if (source)
                PLIC_CLAIM = source;
            if (!(UART_STATUS & UART_RX_EMPTY) || (timed && now() >= deadline))
                break;
            __asm__ volatile("wfi");
        }
        CSR_WRITE(mie, MIE_TIMER);
        if (UART_STATUS & UART_RX_EMPTY)
            return -1;
    }
    return (uint8_t)UART_RDATA;
}

void board_write(uint8_t byte)
{
    /* Sleeping, because a host that has stopped reading can keep the queue full for ever. */
    while (UART_STATUS & UART_TX_FULL) {
        set_alarm(after(1));
        __asm__ volatile("wfi");
    }
    UART_WDATA = byte;
}

/* The Zkr extension's `seed` register, which must be written to be read. */
bool board_entropy(uint8_t *samples, size_t size)
{
    for (uint32_t polls = 0; size > 0; polls++) {
        uint32_t seed;
        __asm__ volatile("csrrw %0, 0x015, zero" : "=r"(seed));
        if (seed >> 30 == SEED_DEAD || polls == SEED_POLLS)
            return false;
        if (seed >> 30 == SEED_READY) {
            samples[--size] = (uint8_t)seed;
            samples[--size] = (uint8_t)(seed >> 8);
        }
    }
    return true;
}

/* User mode is denied whatever no PMP entry grants: here, all but its own code and RAM. */
_Noreturn void board_start_image(size_t size)
{
    memset(app_ram_start, 0, (size_t)(app_ram_end - app_ram_start));
    CSR_WRITE(pmpaddr0, (uintptr_t)app_rom_start >> 2);
    CSR_WRITE(pmpaddr1, ((uintptr_t)app_rom_start + size + 3) >> 2);
    CSR_WRITE(pmpaddr2, (uintptr_t)app_ram_start >> 2);
    CSR_WRITE(pmpaddr3, (uintptr_t)app_ram_end >> 2);
    CSR_WRITE(pmpcfg0, (PMP_TOR | PMP_R | PMP_X) << 8 | (PMP_TOR | PMP_R | PMP_W) << 24);
    __asm__ volatile("fence.i");
    next_tick = set_alarm(after(1000));
    enter_user_mode(app_rom_start);
}

/* `saved` holds the image's registers by number. A call's arguments are in x10 to x12. */
void board_trap(uint32_t saved[32])
{
    uint32_t cause, status, pc;
    CSR_READ(mcause, cause);
    CSR_READ(mstatus, status);
    CSR_READ(mepc, pc);
    if (status & MSTATUS_MPP) {
        /* The boot stage itself has faulted, and nothing it does next could be trusted. */
        CSR_WRITE(mie, 0);
        for (;;)
            __asm__ volatile("wfi");
    }
    if (cause == CAUSE_TIMER) {
        /* The one alarm also times the line, so it may have rung for that. */
        if (now() >= next_tick) {
            boot_tick();
            next_tick = after(1000);
        }
        set_alarm(next_tick);
    } else if (cause == CAUSE_USER_CALL) {
        uintptr_t argument = saved[11], size = saved[12], end = (uintptr_t)app_ram_end;
        bool owned =
            argument >= (uintptr_t)app_ram_start && argument <= end && size <= end - argument;
        saved[10] = owned ? boot_dispatch(saved[10], (void *)argument, size) : CALL_REFUSED;
        CSR_WRITE(mepc, pc + 4);
    } else {
        board_restart(IMAGE_FAILED);
    }
}

_Noreturn void board_main(void)
{
    CSR_WRITE(mtvec, trap_entry);
    CSR_WRITE(mie, MIE_TIMER);
    TIMER_CTRL = 1;
    /* QEMU versions disagree by one about where the priorities start. */
    PLIC_PRIORITY(UART_RX_SOURCE - 1) = 1;
    PLIC_PRIORITY(UART_RX_SOURCE) = 1;
    PLIC_THRESHOLD = 0;
    PLIC_ENABLE = 1u << UART_RX_SOURCE;
    UART_INTR_ENABLE = UART_RX_WATERMARK;
    UART_CTRL = UART_NCO << 16 | UART_ENABLE;
    boot_main(POWER_ON);
}
