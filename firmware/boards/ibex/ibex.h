/* What Earl Grey and QEMU's machine have in common: the Ibex processor, its UART and its PLIC.
 * Brackets name the source of a fact, as in ../earlgrey/chip.h. */
#ifndef IBEX_H
#define IBEX_H

#include "board.h"
#include "registers.h"

#define CSR_WRITE(name, value) __asm__ volatile("csrw " #name ", %0" : : "r"(value) : "memory")
#define CSR_READ(name)                                                                             \
    ({                                                                                             \
        uint32_t value_;                                                                           \
        __asm__ volatile("csrr %0, " #name : "=r"(value_));                                        \
        value_;                                                                                    \
    })

/* [uart] */
#define UART_INTR_STATE REGISTER(0x40000000)
#define UART_INTR_ENABLE REGISTER(0x40000004)
#define UART_CTRL REGISTER(0x40000010)
#define UART_STATUS REGISTER(0x40000014)
#define UART_RDATA REGISTER(0x40000018)
#define UART_WDATA REGISTER(0x4000001c)
#define UART_FIFO_CTRL REGISTER(0x40000020) /* zero: one byte is the receiver's watermark */
#define UART_RX_WATERMARK (1u << 1)         /* INTR_STATE, INTR_ENABLE */
#define UART_ENABLE 3u                      /* CTRL.TX and RX; NCO is in bits 16 to 31 */
#define UART_TX_FULL (1u << 0)              /* STATUS */
#define UART_RX_EMPTY (1u << 5)

/* [hw/top_earlgrey/ip_autogen/rv_plic/data/rv_plic.hjson] */
#define PLIC_PRIORITY(source) REGISTER(0x48000000 + 4 * (source))
#define PLIC_ENABLE REGISTER(0x48002000)
#define PLIC_THRESHOLD REGISTER(0x48200000)
#define PLIC_CLAIM REGISTER(0x48200004)
#define UART_RX_SOURCE 2u /* [top: kTopEarlgreyPlicIrqIdUart0RxWatermark] */

/* [ibex doc/03_reference/cs_registers.rst, exception_interrupts.rst] */
#define MIE_TIMER (1u << 7)
#define MIE_EXTERNAL (1u << 11)
#define MSTATUS_MPP (3u << 11)
#define MTVEC_VECTORED 1u
#define CAUSE_USER_CALL 8u
#define CAUSE_INTERRUPT (1u << 31)
#define CAUSE_TIMER (CAUSE_INTERRUPT | 7u)

/* 16 entries with a grain of 4 bytes [hw/top_earlgrey/data/top_earlgrey.hjson: PMPNumRegions]. */
#define PMP_R 1u
#define PMP_W 2u
#define PMP_X 4u
#define PMP_TOR 0x08u
#define PMP_NAPOT 0x18u
#define PMP_ALL_MEMORY 0x1fffffffu

#define TICKS_PER_MS 10u

/* The board supplies these, and in chip.h the TIMER_ registers, UART_NCO and LONGEST_SLEEP_MS.
 * chip_start has the timer count TICKS_PER_MS, and returns false if the chip is unfit to go on. */
bool chip_start(void);
void chip_clear_alarm(void);

#endif
