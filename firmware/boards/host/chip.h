/* The host board shares QEMU's flash and images. The journal's test also sets other sizes. */
#ifndef CHIP_H
#define CHIP_H

#define BOARD_NUMBER 0u
#ifndef FLASH_PAGE
#define FLASH_PAGE 4096u
#define FLASH_WORD 8u
#endif

#endif
