/* The start of both the boot stage and an image. */

/* Stack that has never been used holds this, so its high-water mark can be read. */
#define PAINT 0xa5a5a5a5

    .syntax unified
    .section .text.start, "ax"
    .globl _start
    .thumb_func
_start:
    ldr r1, =stack_top
    mov sp, r1
    ldr r0, =stack_bottom
    mov r2, #PAINT
1:  str r2, [r0], #4
    cmp r0, r1
    blo 1b

    ldr r0, =data_start
    ldr r1, =data_end
    ldr r2, =data_source
2:  cmp r0, r1
    bhs 3f
    ldr r3, [r2], #4
    str r3, [r0], #4
    b 2b

3:  ldr r1, =bss_end
    movs r2, #0
4:  cmp r0, r1
    bhs 5f
    str r2, [r0], #4
    b 4b
5:  b.w board_main
    .ltorg

    .text
    .globl wipe_stack
    .thumb_func
wipe_stack:
    ldr r0, =stack_bottom
    mov r1, sp
1:  cmp r0, r1
    bhs 3f
    ldr r2, [r0]
    cmp r2, #PAINT
    bne 2f
    adds r0, #4
    b 1b
2:  movs r2, #0
4:  str r2, [r0], #4
    cmp r0, r1
    blo 4b
3:  bx lr

/* picolibc's errno is thread-local. Such variables start 8 bytes after this pointer. */
    .globl __aeabi_read_tp
    .thumb_func
__aeabi_read_tp:
    ldr r0, =thread_start - 8
    bx lr

/* libsodium calls this for a bug in its caller. */
    .globl sodium_misuse
    .thumb_func
sodium_misuse:
    udf #0
