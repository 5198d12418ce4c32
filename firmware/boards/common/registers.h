/* What the drivers of every board share. */
#ifndef REGISTERS_H
#define REGISTERS_H

#include <stdbool.h>
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define BAUD 115200u

/* From memory.ld. */
extern uint8_t app_rom_start[], app_ram_start[], app_ram_end[];

static inline bool image_owns(uintptr_t address, uintptr_t size)
{
    uintptr_t end = (uintptr_t)app_ram_end;
    return address >= (uintptr_t)app_ram_start && address <= end && size <= end - address;
}

/* Waits until these bits of a register have this value. False after a second. */
bool await(volatile uint32_t *reg, uint32_t bits, uint32_t value);

void feed_watchdog(void);

#endif
