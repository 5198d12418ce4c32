/* QEMU's `opentitan` machine. It is quick, and true to no chip: see ../earlgrey for that. */
#ifndef CHIP_H
#define CHIP_H

#define BOARD_NUMBER 0u
#define FLASH_PAGE 4096u
#define FLASH_WORD 8u

#define TIMER_CTRL REGISTER(0x40100004)
#define TIMER_LOW REGISTER(0x40100104)
#define TIMER_HIGH REGISTER(0x40100108)
#define TIMER_COMPARE_LOW REGISTER(0x4010010c)
#define TIMER_COMPARE_HIGH REGISTER(0x40100110)

/* The emulated line has no baud rate to match, and its fastest setting wastes least time. */
#define UART_NCO 0xffffu
/* There is no watchdog to wake for. */
#define LONGEST_SLEEP_MS 3600000u

#endif
