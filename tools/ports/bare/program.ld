ENTRY(start)
SECTIONS {
    . = 0x1000000;
    .all : { *(.start) *(.text*) *(.rodata*) *(.data*) *(.got*) *(.bss*) *(COMMON) }
    heap = ALIGN(64);
    /DISCARD/ : { *(.eh_frame) *(.note*) *(.comment) }
}
