/* The start of both the boot stage and an image. */

/* Stack that has never been used holds this, so its high-water mark can be read. */
#define PAINT 0xa5a5a5a5

    .section .text.start
    .globl _start
_start:
    la sp, stack_top
    la tp, thread_start
    la t0, stack_bottom
    li t1, PAINT
1:  sw t1, (t0)
    addi t0, t0, 4
    bltu t0, sp, 1b

    la t0, data_start
    la t1, data_end
    la t2, data_source
2:  bgeu t0, t1, 3f
    lw t3, (t2)
    sw t3, (t0)
    addi t0, t0, 4
    addi t2, t2, 4
    j 2b

3:  la t1, bss_end
4:  bgeu t0, t1, 5f
    sw zero, (t0)
    addi t0, t0, 4
    j 4b
5:  tail board_main

    .text
    .globl wipe_stack
wipe_stack:
    la t0, stack_bottom
    li t1, PAINT
1:  bgeu t0, sp, 3f
    lw t2, (t0)
    bne t2, t1, 2f
    addi t0, t0, 4
    j 1b
2:  sw zero, (t0)
    addi t0, t0, 4
    bltu t0, sp, 2b
3:  ret

/* libsodium calls this for a bug in its caller. */
    .globl sodium_misuse
sodium_misuse:
    unimp
