/* The ways between machine mode, where the boot stage runs, and user mode. */

#define CALLER_SAVED 1, 4, 5, 6, 7, 10, 11, 12, 13, 14, 15, 16, 17, 28, 29, 30, 31

    .text
    .globl trap_vectors, enter_user_mode, board_restart

/* Ibex has only vectored traps: exceptions come to the first word, and interrupt N to word N.
 * The table is aligned to 256 bytes [ibex doc/03_reference/exception_interrupts.rst]. */
    .balign 256
trap_vectors:
    .option push
    .option norvc
    .option norelax
    .rept 32
    j trap_entry
    .endr
    .option pop

/* Nothing of the image's is trusted here, least of all its stack pointer. It gets every
 * register back, so none carries a value of the boot stage's. */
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
