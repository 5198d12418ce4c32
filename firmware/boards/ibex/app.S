/* An image's whole board layer: it runs in user mode, and can only call the boot stage. */

    .text
    .globl board_main, boot_call
board_main:
    tail app_main

boot_call:
    ecall
    ret
