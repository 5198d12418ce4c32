/* The STM32WBA52CG on ST's NUCLEO board, as it comes: without TrustZone, at 16 MHz from HSI16.
 *
 * Brackets name where a fact stands, in these repositories of github.com/STMicroelectronics:
 *   [NAME]        that name in Include/stm32wba52xx.h of cmsis-device-wba v1.9.0
 *   [hal FILE]    Src/ or Inc/stm32wbaxx_hal_FILE of stm32wbaxx-hal-driver v1.9.0
 *   [bsp]         stm32wbaxx_nucleo.h of stm32wbaxx-nucleo-bsp
 *   [core NAME]   that name in Arm's core_cm33.h or mpu_armv8.h, which ST's header includes
 *
 * Renode runs this same code, so there is no header of differences. */
#ifndef CHIP_H
#define CHIP_H

#define BOARD_NUMBER 2u

/* [FLASH_BASE_NS], [hal flash.h: FLASH_PAGE_SIZE], [hal flash.c: FLASH_Program_QuadWord] */
#define FLASH_MEMORY 0x08000000u
#define FLASH_PAGE 8192u
#define FLASH_WORD 16u

/* The clock of the processor and of every bus after a reset [hal rcc.c, its opening]. */
#define CLOCK_HZ 16000000u

/* [FLASH_R_BASE_NS, FLASH_TypeDef] */
#define FLASH_ACR REGISTER(0x40022000)
#define FLASH_NSKEYR REGISTER(0x40022008)
#define FLASH_NSSR REGISTER(0x40022020)
#define FLASH_NSCR1 REGISTER(0x40022028)
#define FLASH_ECCR REGISTER(0x40022030)
#define FLASH_OPTR REGISTER(0x40022040)
#define FLASH_PRFTEN (1u << 8)  /* [FLASH_ACR_*] */
#define FLASH_KEY_1 0x45670123u /* [hal flash.h: FLASH_KEY1, FLASH_KEY2] */
#define FLASH_KEY_2 0xcdef89abu
#define FLASH_ERRORS 0x20fau  /* [hal flash.h: FLASH_FLAG_SR_ERRORS, with OPTWERR]; ones clear */
#define FLASH_BUSY (3u << 16) /* [FLASH_NSSR_BSY, FLASH_NSSR_WDW] */
#define FLASH_PG 1u           /* [FLASH_NSCR1_*] */
#define FLASH_PER (1u << 1)
#define FLASH_PNB(page) ((page) << 3)
#define FLASH_STRT (1u << 16)
#define FLASH_LOCK (1u << 31)
#define FLASH_ECCC (1u << 30) /* [FLASH_ECCR_*]; ones clear */
#define FLASH_ECCD (1u << 31)
#define FLASH_RDP 0xffu      /* [FLASH_OPTR_RDP] */
#define RDP_LEVEL_2 0xccu    /* [hal flash.h: OB_RDP_LEVEL_2] */
#define FLASH_OEM2LOCK (1u << 19) /* [FLASH_NSSR_OEM2LOCK] */

/* [RCC_BASE_NS, RCC_TypeDef] */
#define RCC_AHB2ENR REGISTER(0x46020c8c)
#define RCC_APB2ENR REGISTER(0x46020ca4)
#define RCC_CCIPR2 REGISTER(0x46020ce4)
#define RCC_GPIOA_AND_B 3u /* [RCC_AHB2ENR_*] */
#define RCC_RNG (1u << 18)
#define RCC_USART1 (1u << 14)    /* [RCC_APB2ENR_USART1EN] */
#define RCC_RNGSEL (3u << 12)    /* [RCC_CCIPR2_RNGSEL] */
#define RCC_RNG_HSI16 (2u << 12) /* [hal rcc_ex.h: RCC_RNGCLKSOURCE_HSI] */

/* [GPIOA_BASE_NS, GPIOB_BASE_NS, GPIO_TypeDef]. The ST-LINK's serial port is on USART1, which
 * sends on PB12 and receives on PA8 as function 7
 * [bsp: COM1_*], [hal gpio_ex.h: GPIO_AF7_USART1]. */
#define GPIOA 0x42020000u
#define GPIOB 0x42020400u
#define GPIO_MODER(port) REGISTER(port)
#define GPIO_AFRH(port) REGISTER((port) + 0x24)
#define GPIO_ALTERNATE 2u /* [hal gpio.h: GPIO_MODE_AF_PP] */
#define TX_PIN 12u
#define RX_PIN 8u
#define USART1_FUNCTION 7u

/* [USART1_BASE_NS, USART_TypeDef] */
#define USART_CR1 REGISTER(0x40013800)
#define USART_BRR REGISTER(0x4001380c) /* [hal uart.h: UART_DIV_SAMPLING16] */
#define USART_ISR REGISTER(0x4001381c)
#define USART_ICR REGISTER(0x40013820)
#define USART_RDR REGISTER(0x40013824)
#define USART_TDR REGISTER(0x40013828)
#define USART_UE 1u                                  /* [USART_CR1_*] */
#define USART_MODE (1u << 2 | 1u << 3 | 1u << 29)    /* RE, TE and FIFOEN */
#define USART_RXFNEIE (1u << 5)
#define USART_RXFNE (1u << 5) /* [USART_ISR_*] */
#define USART_TXFNF (1u << 7)
#define USART_ERRORS 0xfu /* [USART_ICR_PECF, FECF, NECF, ORECF] */
#define USART_IRQ 46u     /* [USART1_IRQn] */

/* [RNG_BASE_NS, RNG_TypeDef] */
#define RNG_CR REGISTER(0x420c0800)
#define RNG_SR REGISTER(0x420c0804)
#define RNG_DR REGISTER(0x420c0808)
#define RNG_NSCR REGISTER(0x420c080c)
#define RNG_HTCR REGISTER(0x420c0810)
#define RNG_RNGEN (1u << 2) /* [RNG_CR_*] */
#define RNG_CONDRST (1u << 30)
#define RNG_DRDY 1u         /* [RNG_SR_*] */
#define RNG_ERRORS 0x66u    /* CECS, SECS, CEIS and SEIS; zeros clear the last two */
#define RNG_CR_NIST 0x00f02d00u /* [RNG_CR_NIST_VALUE, RNG_NSCR_NIST_VALUE, RNG_HTCR_NIST_VALUE] */
#define RNG_NSCR_NIST 0x0003ffffu
#define RNG_HTCR_NIST 0xaac7u

/* [IWDG_BASE_NS, IWDG_TypeDef], [hal iwdg.h: IWDG_KEY_*, IWDG_PRESCALER_64] */
#define IWDG_KR REGISTER(0x40003000)
#define IWDG_PR REGISTER(0x40003004)
#define IWDG_RLR REGISTER(0x40003008)
#define IWDG_SR REGISTER(0x4000300c)
#define IWDG_START 0xccccu
#define IWDG_UNLOCK 0x5555u
#define IWDG_RELOAD 0xaaaau
#define IWDG_BY_64 4u
#define IWDG_UPDATING 3u /* [IWDG_SR_PVU, IWDG_SR_RVU] */

/* [core SysTick_Type, NVIC_Type, SCB_Type, MPU_Type] */
#define SYSTICK_CTRL REGISTER(0xe000e010)
#define SYSTICK_LOAD REGISTER(0xe000e014)
#define SYSTICK_VAL REGISTER(0xe000e018)
#define SYSTICK_RUN 7u /* ENABLE, TICKINT and the processor's own clock */
#define NVIC_ISER(irq) REGISTER(0xe000e100 + (irq) / 32 * 4)
#define SCB_ICSR REGISTER(0xe000ed04)
#define SCB_VTOR REGISTER(0xe000ed08)
#define SCB_AIRCR REGISTER(0xe000ed0c)
#define SCB_SHPR_SVC REGISTER(0xe000ed1c)     /* in bits 24 to 31 */
#define SCB_SHPR_PENDSV REGISTER(0xe000ed20)  /* in bits 16 to 23, below SysTick's */
#define SCB_SHCSR REGISTER(0xe000ed24)
#define SCB_PENDSVSET (1u << 28) /* [core SCB_ICSR_*] */
#define SCB_PENDSVCLR (1u << 27)
#define SCB_SYSRESETREQ 0x05fa0004u  /* [core __NVIC_SystemReset] */
#define SCB_SVCALLPENDED (1u << 15)  /* [core SCB_SHCSR_*] */
#define MPU_CTRL REGISTER(0xe000ed94)
#define MPU_RNR REGISTER(0xe000ed98)
#define MPU_RBAR REGISTER(0xe000ed9c)
#define MPU_RLAR REGISTER(0xe000eda0)
#define MPU_MAIR0 REGISTER(0xe000edc0)
#define MPU_GRAIN 32u
#define MPU_ON 5u                /* ENABLE, and PRIVDEFENA: privileged code needs no region */
#define MPU_READ_EXECUTE 6u      /* [core ARM_MPU_RBAR]: read-only, unprivileged too */
#define MPU_READ_WRITE 3u        /* writable, unprivileged too, never executed */
#define MPU_REGION_ON 1u         /* [core ARM_MPU_RLAR] */
#define MPU_NORMAL_MEMORY 0x44u  /* [core ARM_MPU_ATTR_NON_CACHEABLE], inner and outer */

#endif
