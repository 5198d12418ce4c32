/* The line, the traps and the memory protection of a board with an Ibex processor. */
#include <string.h>

#include "ibex.h"

void trap_vectors(void);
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

static void set_alarm(uint64_t deadline)
{
    TIMER_COMPARE_HIGH = (uint32_t)(deadline >> 32);
    TIMER_COMPARE_LOW = (uint32_t)deadline;
    chip_clear_alarm();
}

/* Machine mode takes no interrupts: they only end the wfi. */
static void sleep_until(uint64_t deadline, uint32_t interrupts)
{
    feed_watchdog();
    uint64_t latest = after(LONGEST_SLEEP_MS);
    set_alarm(deadline < latest ? deadline : latest);
    CSR_WRITE(mie, MIE_TIMER | interrupts);
    __asm__ volatile("wfi");
    CSR_WRITE(mie, MIE_TIMER);
    set_alarm(next_tick);
}

/* Nothing that the boot stage did next could be trusted. A watchdog then resets the chip. */
static _Noreturn void halt(void)
{
    CSR_WRITE(mie, 0);
    for (;;)
        __asm__ volatile("wfi");
}

bool await(volatile uint32_t *reg, uint32_t bits, uint32_t value)
{
    if ((*reg & bits) == value)
        return true;
    for (uint64_t deadline = after(1000); (*reg & bits) != value;)
        if (now() >= deadline)
            return false;
    return true;
}

int board_read(uint32_t milliseconds)
{
    if (UART_STATUS & UART_RX_EMPTY) {
        uint64_t deadline = milliseconds == FOREVER ? UINT64_MAX : after(milliseconds);
        for (;;) {
            /* The emulators latch the watermark's interrupt. The chip ignores this write. */
            UART_INTR_STATE = UART_RX_WATERMARK;
            uint32_t source = PLIC_CLAIM;
            if (source)
                PLIC_CLAIM = source;
            if (!(UART_STATUS & UART_RX_EMPTY))
                break;
            if (now() >= deadline)
                return -1;
            sleep_until(deadline, MIE_EXTERNAL);
        }
    }
    return (uint8_t)UART_RDATA;
}

void board_write(uint8_t byte)
{
    while (UART_STATUS & UART_TX_FULL)
        sleep_until(after(1), 0);
    UART_WDATA = byte;
}

/* ROM_EXT leaves entries 12 (flash), 14 (devices) and 15 (RAM) open to user mode as well
 * [rom_ext/imm_section/imm_section_epmp.c, and epmp_clear_lock_bits in rom_ext/rom_ext.c].
 * It also leaves mseccfg.MMWP set [rom/rom_epmp.c], so machine mode needs an entry too. Entry 4
 * therefore matches all memory and grants nothing. It is not locked, so it binds only user mode. */
static bool close_memory(void)
{
    CSR_WRITE(pmpaddr4, PMP_ALL_MEMORY);
    CSR_WRITE(pmpcfg1, PMP_NAPOT);
    CSR_WRITE(pmpcfg0, 0);
    CSR_WRITE(pmpcfg2, 0);
    CSR_WRITE(pmpcfg3, 0);
    /* A locked entry would have ignored that. */
    return CSR_READ(pmpcfg1) == PMP_NAPOT &&
           (CSR_READ(pmpcfg0) | CSR_READ(pmpcfg2) | CSR_READ(pmpcfg3)) == 0;
}

/* Entries 0 to 3 come before entry 4, and grant the image its own code and RAM. */
_Noreturn void board_start_image(size_t size)
{
    memset(app_ram_start, 0, (size_t)(app_ram_end - app_ram_start));
    CSR_WRITE(pmpaddr0, (uintptr_t)app_rom_start >> 2);
    CSR_WRITE(pmpaddr1, ((uintptr_t)app_rom_start + size + 3) >> 2);
    CSR_WRITE(pmpaddr2, (uintptr_t)app_ram_start >> 2);
    CSR_WRITE(pmpaddr3, (uintptr_t)app_ram_end >> 2);
    CSR_WRITE(pmpcfg0, (PMP_TOR | PMP_R | PMP_X) << 8 | (PMP_TOR | PMP_R | PMP_W) << 24);
    __asm__ volatile("fence.i");
    next_tick = after(1000);
    set_alarm(next_tick);
    enter_user_mode(app_rom_start);
}

/* `saved` holds the image's registers by number. A call's arguments are in x10 to x12. */
void board_trap(uint32_t saved[32])
{
    uint32_t cause = CSR_READ(mcause);
    if (CSR_READ(mstatus) & MSTATUS_MPP) {
        halt();
    } else if (cause == CAUSE_TIMER) {
        feed_watchdog();
        if (now() >= next_tick) {
            boot_tick();
            next_tick = after(1000);
        }
        set_alarm(next_tick);
    } else if (cause == CAUSE_USER_CALL) {
        uintptr_t argument = saved[11], size = saved[12];
        bool owned = image_owns(argument, size);
        saved[10] = owned ? boot_dispatch(saved[10], (void *)argument, size) : CALL_REFUSED;
        CSR_WRITE(mepc, CSR_READ(mepc) + 4);
    } else if (cause & CAUSE_INTERRUPT) {
        halt(); /* one that cannot be masked: the chip has found a fault in itself */
    } else {
        board_restart(IMAGE_FAILED);
    }
}

_Noreturn void board_main(void)
{
    CSR_WRITE(mstatus, 0);
    CSR_WRITE(mtvec, (uintptr_t)trap_vectors | MTVEC_VECTORED);
    CSR_WRITE(mie, MIE_TIMER);
    if (!close_memory() || !chip_start())
        halt();
    PLIC_PRIORITY(UART_RX_SOURCE) = 1;
    PLIC_THRESHOLD = 0;
    PLIC_ENABLE = 1u << UART_RX_SOURCE;
    UART_FIFO_CTRL = 0;
    UART_INTR_ENABLE = UART_RX_WATERMARK;
    UART_CTRL = UART_NCO << 16 | UART_ENABLE;
    boot_main(POWER_ON);
}
