/* The NUCLEO's line, clock, traps and memory protection.
 *
 * The boot stage is privileged and has the main stack. An image is unprivileged and has the process
 * stack. Its calls (SVC) and the tick of each second (PendSV) share one priority, so neither breaks
 * into the other. SysTick and the USART's interrupt stand above both, and only count and wake. */
#include "board.h"

#include <string.h>

#include "registers.h"

#define MS_PER_TICK 20u
#define LOW_PRIORITY 0x80u

_Static_assert(IMAGE_FAILED == 2, "trap.S knows this number");

extern uint8_t stack_bottom[];
_Noreturn void enter_image(void);
_Noreturn void leave_handler(enum boot_reason reason);

static volatile uint32_t clock_ms, next_tick;

static bool has_passed(uint32_t deadline)
{
    return (int32_t)(clock_ms - deadline) >= 0;
}

void on_systick(void)
{
    clock_ms += MS_PER_TICK;
    if (has_passed(next_tick)) {
        next_tick = clock_ms + 1000;
        SCB_ICSR = SCB_PENDSVSET;
    }
}

void on_usart(void)
{
    USART_CR1 = USART_MODE | USART_UE;
}

bool await(volatile uint32_t *reg, uint32_t bits, uint32_t value)
{
    for (uint32_t deadline = clock_ms + 1000; (*reg & bits) != value;)
        if (has_passed(deadline))
            return (*reg & bits) == value;
    return true;
}

void feed_watchdog(void)
{
    IWDG_KR = IWDG_RELOAD;
}

int board_read(uint32_t milliseconds)
{
    uint32_t deadline = clock_ms + milliseconds + MS_PER_TICK;
    while (!(USART_ISR & USART_RXFNE)) {
        if (milliseconds != FOREVER && has_passed(deadline))
            return -1;
        feed_watchdog();
        /* A frame's checksum finds what these report. An overrun would keep interrupting. */
        USART_ICR = USART_ERRORS;
        /* A masked interrupt still ends the wfi, so none can slip in just before it. */
        __asm__ volatile("cpsid i" : : : "memory");
        USART_CR1 = USART_MODE | USART_UE | USART_RXFNEIE;
        __asm__ volatile("dsb\nwfi\ncpsie i\nisb" : : : "memory");
    }
    return (uint8_t)USART_RDR;
}

void board_write(uint8_t byte)
{
    /* There is no flow control, so this takes one byte's time at most. */
    await(&USART_ISR, USART_TXFNF, USART_TXFNF);
    USART_TDR = byte;
}

static void grant(uint32_t region, const uint8_t *start, size_t size, uint32_t access)
{
    MPU_RNR = region;
    MPU_RBAR = (uintptr_t)start | access;
    MPU_RLAR = ((uintptr_t)start + size - 1) / MPU_GRAIN * MPU_GRAIN | MPU_REGION_ON;
}

/* Unprivileged code is denied whatever no region grants. The other six are off since the reset. */
_Noreturn void board_start_image(size_t size)
{
    size_t ram_size = (size_t)(app_ram_end - app_ram_start);
    memset(app_ram_start, 0, ram_size);
    MPU_MAIR0 = MPU_NORMAL_MEMORY;
    grant(0, app_rom_start, size, MPU_READ_EXECUTE);
    grant(1, app_ram_start, ram_size, MPU_READ_WRITE);
    MPU_CTRL = MPU_ON;
    next_tick = clock_ms + 1000;
    enter_image();
}

_Noreturn void board_restart(enum boot_reason reason)
{
    /* The image's code is read-only to the boot stage too, which may have to replace it. */
    MPU_CTRL = 0;
    /* A call whose registers could not be stacked has faulted, and is still waiting. */
    SCB_SHCSR &= ~SCB_SVCALLPENDED;
    SCB_ICSR = SCB_PENDSVCLR;
    leave_handler(reason);
}

/* The processor has stacked r0 to r3, which hold the call's arguments, with the image's rights. */
void on_call(uint32_t saved[8])
{
    if (!image_owns((uintptr_t)saved, 8 * sizeof *saved))
        board_restart(IMAGE_FAILED);
    uintptr_t argument = saved[1], size = saved[2];
    bool owned = image_owns(argument, size);
    saved[0] = owned ? boot_dispatch(saved[0], (void *)argument, size) : CALL_REFUSED;
}

void on_second(void)
{
    feed_watchdog();
    boot_tick();
}

/* The boot stage itself has faulted, and nothing it does next could be trusted. */
_Noreturn void reset_chip(void)
{
    SCB_AIRCR = SCB_SYSRESETREQ;
    for (;;)
        __asm__ volatile("dsb\nwfi");
}

static void give_to_usart(uint32_t port, uint32_t pin)
{
    uint32_t at = 4 * (pin - 8);
    GPIO_AFRH(port) = (GPIO_AFRH(port) & ~(15u << at)) | USART1_FUNCTION << at;
    GPIO_MODER(port) = (GPIO_MODER(port) & ~(3u << 2 * pin)) | GPIO_ALTERNATE << 2 * pin;
}

static void start_line(void)
{
    give_to_usart(GPIOB, TX_PIN);
    give_to_usart(GPIOA, RX_PIN);
    USART_BRR = (CLOCK_HZ + BAUD / 2) / BAUD;
    /* The FIFO can be turned on only while the USART is off [hal uart_ex.c]. */
    USART_CR1 = USART_MODE;
    USART_CR1 = USART_MODE | USART_UE;
    NVIC_ISER(USART_IRQ) = 1u << USART_IRQ % 32;
}

/* 4,096 counts of 64 at 32 kHz are 8 seconds [hal iwdg.c: HAL_IWDG_Init]. */
static void start_watchdog(void)
{
    IWDG_KR = IWDG_START;
    IWDG_KR = IWDG_UNLOCK;
    IWDG_PR = IWDG_BY_64;
    IWDG_RLR = 0xfff;
    await(&IWDG_SR, IWDG_UPDATING, 0);
    feed_watchdog();
}

_Noreturn void board_main(void)
{
    /* Or the stack could overflow into SRAM1 unseen [cmsis_gcc.h: __set_MSPLIM]. */
    __asm__ volatile("msr msplim, %0" : : "r"(stack_bottom));
    SCB_VTOR = FLASH_MEMORY;
    SCB_SHPR_SVC = LOW_PRIORITY << 24;
    SCB_SHPR_PENDSV = LOW_PRIORITY << 16;
    SYSTICK_LOAD = CLOCK_HZ / 1000 * MS_PER_TICK - 1;
    SYSTICK_VAL = 0;
    SYSTICK_CTRL = SYSTICK_RUN;
    start_watchdog();
    FLASH_ACR |= FLASH_PRFTEN;
    RCC_CCIPR2 = (RCC_CCIPR2 & ~RCC_RNGSEL) | RCC_RNG_HSI16;
    RCC_AHB2ENR |= RCC_GPIOA_AND_B | RCC_RNG;
    RCC_APB2ENR |= RCC_USART1;
    /* Reading back gives the clocks time to start [hal rcc.h: __HAL_RCC_USART1_CLK_ENABLE]. */
    (void)RCC_APB2ENR;
    start_line();
    boot_main(POWER_ON);
}
