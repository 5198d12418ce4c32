ENTRY(_start)

app_rom_start = ORIGIN(app_rom);
app_ram_start = ORIGIN(app_ram);
app_ram_end = ORIGIN(app_ram) + LENGTH(app_ram);

SECTIONS {
    .text : {
        KEEP(*(.vectors))
        KEEP(*(.text.start))
        *(.text .text.* .rodata .rodata.* .srodata .srodata.*)
        . = ALIGN(4);
    } > rom

    /* The stack comes first, so that overflowing it faults and corrupts nothing. */
    .stack (NOLOAD) : {
        stack_bottom = .;
        . += stack_size;
        stack_top = .;
    } > ram

    .data : {
        data_start = .;
        *(.data .data.* .sdata .sdata.*)
        . = ALIGN(4);
        data_end = .;
    } > ram AT > rom
    data_source = LOADADDR(.data);

    /* picolibc's errno is thread-local. */
    .tbss (NOLOAD) : { *(.tbss .tbss.*) } > ram

    .bss (NOLOAD) : {
        thread_start = .;
        . += SIZEOF(.tbss);
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(4);
        bss_end = .;
    } > ram

    /DISCARD/ : { *(.eh_frame .comment .ARM.exidx*) }
}
