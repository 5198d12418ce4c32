/* The ways between the boot stage and an image. Only a return from an exception changes privilege
 * and place at once, so both ways return through a frame made here. On entry to a handler, lr holds
 * EXC_RETURN [core EXC_RETURN_*]. */

#define FROM_IMAGE 4 /* EXC_RETURN_SPSEL: the process stack was in use */
#define IMAGE_FAILED 2
#define FRAME_SIZE 32
#define FRAME_PC 24
#define THUMB (1 << 24) /* in the word after it, xPSR */

    .syntax unified
    .section .vectors, "a"
    .word stack_top, _start, on_nmi
    .rept 8 /* every fault */
    .word fault_entry
    .endr
    .word call_entry, fault_entry, 0, second_entry, on_systick
    .rept 46 /* [USART1_IRQn] */
    .word reset_chip
    .endr
    .word on_usart

    .bss
    .balign 4
to_boot_stage: /* the EXC_RETURN that leads there */
    .space 4

    .text
    .globl enter_image, leave_handler

    .thumb_func
fault_entry:
    tst lr, #FROM_IMAGE
    beq.w reset_chip
    movs r0, #IMAGE_FAILED
    b.w board_restart

    .thumb_func
second_entry:
    tst lr, #FROM_IMAGE
    bne.w on_second
    bx lr

/* The image gets r0 to r3 and r12 back from its frame, and C keeps the other registers. So none
 * carries a value of the boot stage's. */
    .thumb_func
call_entry:
    mrs r0, psp
    tst lr, #FROM_IMAGE
    bne.w on_call

    /* The call came from enter_image. The rest of the frame is zeros, as all its RAM is. */
    ldr r0, =to_boot_stage
    str lr, [r0]
    ldr r0, =stack_top
    mov sp, r0
    ldr r0, =app_ram_end - FRAME_SIZE
    ldr r1, =app_rom_start
    mov r2, #THUMB
    strd r1, r2, [r0, #FRAME_PC]
    msr psp, r0
    movs r0, #1 /* CONTROL.nPRIV */
    msr control, r0
    isb
    .irp n, 4, 5, 6, 7, 8, 9, 10, 11
    mov r\n, #0
    .endr
    orr lr, lr, #FROM_IMAGE
    bx lr

    .thumb_func
enter_image:
    dsb
    isb
    svc #0

/* Enters boot_main, with the reason that is in r0. */
    .thumb_func
leave_handler:
    ldr r1, =stack_top - FRAME_SIZE
    mov sp, r1
    str r0, [sp]
    ldr r1, =boot_main
    bic r1, r1, #1
    mov r2, #THUMB
    strd r1, r2, [sp, #FRAME_PC]
    movs r0, #0
    msr control, r0
    dsb
    isb
    ldr r0, =to_boot_stage
    ldr lr, [r0]
    bx lr
