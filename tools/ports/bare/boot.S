/* A boot sector. It goes from real mode straight to long mode, with the first GiB mapped to itself, reads the
 * SECTORS that follow it on the disk, and calls their first byte. */
#define PROGRAM 0x1000000 /* as in program.ld; the stack lies below it */
#define SEND(port, byte) mov $(port), %dx; mov byte, %al; out %al, %dx

    .code16
    cli
    ljmp $0, $1f
1:  xor %ax, %ax
    mov %ax, %ds
    mov %ax, %es
    in $0x92, %al           /* address line 20 */
    or $2, %al
    out %al, $0x92
    cld
    xor %eax, %eax          /* three page tables from 0x1000, the last of 2 MiB pages */
    mov $0x1000, %di
    mov $0xc00, %cx
    rep stosl
    movl $0x2003, 0x1000
    movl $0x3003, 0x2000
    mov $0x3000, %di
    mov $0x83, %eax
2:  mov %eax, (%di)
    add $0x200000, %eax
    add $8, %di
    cmp $0x4000, %di
    jne 2b
    mov $0x1000, %eax
    mov %eax, %cr3
    mov $0x620, %eax        /* PAE, and SSE with its exceptions */
    mov %eax, %cr4
    mov $0xc0000080, %ecx   /* long mode */
    rdmsr
    or $0x100, %eax
    wrmsr
    lgdt descriptor
    mov $0x80000033, %eax   /* paging, protection and the FPU */
    mov %eax, %cr0
    ljmp $8, $3f

    .code64
3:  mov $(PROGRAM), %esp
    mov %esp, %edi
    mov $1, %ebx
4:  SEND(0x1f6, $0xe0)      /* ATA: from the first disk, by block number, read one sector */
    SEND(0x1f2, $1)
    SEND(0x1f3, %bl)
    SEND(0x1f4, %bh)
    SEND(0x1f5, $0)
    SEND(0x1f7, $0x20)
5:  in %dx, %al             /* wait until it has the data and is not busy */
    and $0x88, %al
    cmp $0x08, %al
    jne 5b
    mov $0x1f0, %dx
    mov $256, %ecx
    rep insw
    inc %ebx
    cmp $(SECTORS), %ebx
    jbe 4b
    mov %esp, %eax
    call *%rax

table:
    .quad 0, 0x00209a0000000000
descriptor:
    .word 15
    .long table
    .org 510
    .word 0xaa55
