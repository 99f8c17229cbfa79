/*
 * A static C library may be built for a newer CPU than the machine has, and then dies before main() without a word.
 * So the program enters here: this sets a handler for SIGILL that says why, and goes on to the library's own start.
 * It is assembly because nothing that compiled C may rely on is set up yet, such as the stack protector's canary.
 * 132 is a shell's exit code for SIGILL.
 */
#define COMPLAINT \
	"1: .ascii \"tunecheck: illegal instruction: the helper's C library was built for a newer CPU than this one. \"\n" \
	"   .ascii \"Name a compiler with a plainer one in TUNECHECK_CC_" MACHINE ".\\n\"\n" \
	"2: .balign 4\n"

#if defined(__x86_64__)
#define MACHINE "x86_64"
__asm__(".pushsection .text\n" COMPLAINT
	"3: mov $1, %eax; mov $2, %edi; lea 1b(%rip), %rsi; mov $(2b - 1b), %edx; syscall\n" /* write */
	"   mov $231, %eax; mov $132, %edi; syscall\n" /* exit_group */
	".globl helper_entry\n"
	"helper_entry:\n"
	"   lea 3b(%rip), %rax\n"
	"   push $0; push %rax; push $0x04000000; push %rax\n" /* mask, restorer, SA_RESTORER, handler */
	"   mov $13, %eax; mov $4, %edi; mov %rsp, %rsi; xor %edx, %edx; mov $8, %r10d; syscall\n" /* rt_sigaction */
	"   add $32, %rsp\n"
	"   jmp _start\n" /* with rdx 0, as the kernel left it */
	".popsection");
#elif defined(__aarch64__)
#define MACHINE "aarch64"
__asm__(".pushsection .text\n" COMPLAINT
	"3: hint 34\n" /* a landing pad, where branch targets are enforced */
	"   mov x8, 64; mov x0, 2; adr x1, 1b; mov x2, 2b - 1b; svc 0\n" /* write */
	"   mov x8, 94; mov x0, 132; svc 0\n" /* exit_group */
	".globl helper_entry\n"
	"helper_entry:\n"
	"   adr x0, 3b\n"
	"   stp x0, xzr, [sp, -32]!; stp xzr, xzr, [sp, 16]\n" /* handler, flags, restorer, mask */
	"   mov x8, 134; mov x0, 4; mov x1, sp; mov x2, 0; mov x3, 8; svc 0\n" /* rt_sigaction */
	"   add sp, sp, 32; mov x0, 0\n"
	"   b _start\n"
	".popsection");
#endif
