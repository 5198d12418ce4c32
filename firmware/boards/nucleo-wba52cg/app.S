/* An image's whole board layer: it runs unprivileged, and can only call the boot stage. */

    .syntax unified
    .text
    .globl board_main, boot_call
    .thumb_func
board_main:
    b.w app_main

    .thumb_func
boot_call:
    svc #0
    bx lr
