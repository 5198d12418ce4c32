/* The ways between machine mode, where the boot stage runs, and user mode. */

#define CALLER_SAVED 1, 4, 5, 6, 7, 10, 11, 12, 13, 14, 15, 16, 17, 28, 29, 30, 31

    .text
    .globl trap_entry, enter_user_mode, board_restart, semihost

/* Nothing of the image's is trusted here, least of all its stack pointer. It gets every
 * register back, so none carries a value of the boot stage's. */
    .balign 256
trap_entry:
    csrw mscratch, sp
    la sp, stack_top - 128
    .irp n, CALLER_SAVED
    sw x\n, 4 * \n(sp)
    .endr
    la tp, thread_start
    mv a0, sp
    call board_trap
    .irp n, CALLER_SAVED
    lw x\n, 4 * \n(sp)
    .endr
    csrr sp, mscratch
    mret

enter_user_mode:
    csrw mepc, a0
    li t0, 3 << 11 /* mstatus.MPP */
    csrc mstatus, t0
    .irp n, CALLER_SAVED, 2, 3, 8, 9, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27
    li x\n, 0
    .endr
    mret

board_restart:
    la sp, stack_top
    tail boot_main

/* The emulator knows a semihosting call by these three uncompressed instructions. */
    .balign 16
    .option norvc
semihost:
    slli zero, zero, 0x1f
    ebreak
    srai zero, zero, 7
    ret
