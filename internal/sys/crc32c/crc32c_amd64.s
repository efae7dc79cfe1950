#include "textflag.h"

// A checksum is the remainder of a division by a polynomial P. So a block of 16 bytes can be
// removed, if its product with x^n mod P is added to the block that is n bits further on. That
// is called folding. A long input is folded into its last 64 bytes, and the CRC32 instruction
// does the rest.
//
// The two halves of a block are multiplied by x^(n+31) and x^(n-33) mod P, with their bits reversed.
DATA by256Bytes<>+0(SB)/8, $0xdcb17aa4
DATA by256Bytes<>+8(SB)/8, $0xb9e02b86
GLOBL by256Bytes<>(SB), RODATA|NOPTR, $16

DATA by64Bytes<>+0(SB)/8, $0x740eef02
DATA by64Bytes<>+8(SB)/8, $0x9e4addf8
GLOBL by64Bytes<>(SB), RODATA|NOPTR, $16

// FOLD folds the four blocks of a register into NEXT, by the factors in Z4. The result replaces
// the register. 0x96 is the truth table of an XOR of three.
#define FOLD(BLOCKS, NEXT) \
	VPCLMULQDQ $0x00, Z4, BLOCKS, Z5;     \
	VPCLMULQDQ $0x11, Z4, BLOCKS, BLOCKS; \
	VPTERNLOGD $0x96, NEXT, Z5, BLOCKS

// STREAM copies 64 bytes from SI to DI, past the processor's caches.
#define STREAM(AT) \
	VMOVDQU64 AT(SI), Z5; \
	VMOVNTDQ  Z5, AT(DI)

// func updateAVX512(sum uint32, b []byte, copyTo *byte) uint32
TEXT ·updateAVX512(SB), NOSPLIT, $64-44
	MOVL sum+0(FP), AX
	MOVQ b_base+8(FP), SI
	MOVQ b_len+16(FP), CX
	MOVQ copyTo+32(FP), DI
	NOTL AX
	CMPQ CX, $256
	JB   words

	VMOVD           AX, X0
	VPXORD          (SI), Z0, Z0
	VMOVDQU64       64(SI), Z1
	VMOVDQU64       128(SI), Z2
	VMOVDQU64       192(SI), Z3
	VBROADCASTI32X4 by256Bytes<>(SB), Z4

copy256:
	TESTQ DI, DI
	JZ    fold256
	STREAM(0)
	STREAM(64)
	STREAM(128)
	STREAM(192)
	ADDQ  $256, DI

fold256:
	ADDQ $256, SI
	SUBQ $256, CX
	CMPQ CX, $256
	JB   merge
	FOLD(Z0, (SI))
	FOLD(Z1, 64(SI))
	FOLD(Z2, 128(SI))
	FOLD(Z3, 192(SI))
	JMP  copy256

merge:
	VBROADCASTI32X4 by64Bytes<>(SB), Z4
	FOLD(Z0, Z1)
	FOLD(Z0, Z2)
	FOLD(Z0, Z3)

fold64:
	CMPQ CX, $64
	JB   reduce
	FOLD(Z0, (SI))
	TESTQ DI, DI
	JZ    next64
	STREAM(0)
	ADDQ  $64, DI

next64:
	ADDQ $64, SI
	SUBQ $64, CX
	JMP  fold64

reduce:
	VMOVDQU64 Z0, (SP)
	VZEROUPPER
	XORL      AX, AX
	CRC32Q    (SP), AX
	CRC32Q    8(SP), AX
	CRC32Q    16(SP), AX
	CRC32Q    24(SP), AX
	CRC32Q    32(SP), AX
	CRC32Q    40(SP), AX
	CRC32Q    48(SP), AX
	CRC32Q    56(SP), AX

words:
	CMPQ   CX, $8
	JB     four
	CRC32Q (SI), AX
	ADDQ   $8, SI
	SUBQ   $8, CX
	JMP    words

four:
	TESTQ  $4, CX
	JZ     two
	CRC32L (SI), AX
	ADDQ   $4, SI

two:
	TESTQ  $2, CX
	JZ     one
	CRC32W (SI), AX
	ADDQ   $2, SI

one:
	TESTQ  $1, CX
	JZ     done
	CRC32B (SI), AX

done:
	NOTL AX
	MOVL AX, ret+40(FP)
	RET
