ENTRY(_start)
SECTIONS { .text 0x8084 : { KEEP(*(.text.start)) *(.text .text.* .rodata* .srodata*) } }
