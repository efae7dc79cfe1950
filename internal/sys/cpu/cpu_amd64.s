#include "textflag.h"

// The assembler has no name for PREFETCHW.
#define PREFETCHW_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08

#define EACH_OFFSET(PREFETCH) \
	MOVQ base+0(FP), BX;         \
	MOVQ offsets_base+8(FP), SI; \
	MOVQ offsets_len+16(FP), CX; \
	JMP  test;                   \
loop:                            \
	MOVQ (SI), AX;               \
	ADDQ $8, SI;                 \
	ADDQ BX, AX;                 \
	PREFETCH;                    \
test:                            \
	DECQ CX;                     \
	JGE  loop;                   \
	RET

// func Prefetch(base *byte, offsets []uint64)
TEXT ·Prefetch(SB), NOSPLIT, $0-32
	EACH_OFFSET(PREFETCHT0 (AX))

// func PrefetchToWrite(base *byte, offsets []uint64)
TEXT ·PrefetchToWrite(SB), NOSPLIT, $0-32
	EACH_OFFSET(PREFETCHW_AX)

// func PrefetchWord(p *atomic.Uint64)
TEXT ·PrefetchWord(SB), NOSPLIT, $0-8
	MOVQ       p+0(FP), AX
	PREFETCHT0 (AX)
	RET

// func PrefetchWordToWrite(p *atomic.Uint64)
TEXT ·PrefetchWordToWrite(SB), NOSPLIT, $0-8
	MOVQ p+0(FP), AX
	PREFETCHW_AX
	RET

// func PrefetchCountToWrite(p *int64)
TEXT ·PrefetchCountToWrite(SB), NOSPLIT, $0-8
	JMP ·PrefetchWordToWrite(SB)

// func Store32(p *uint32, x uint32)
TEXT ·Store32(SB), NOSPLIT, $0-12
	MOVQ p+0(FP), AX
	MOVL x+8(FP), BX
	MOVL BX, (AX)
	RET

// func Store64(p *uint64, x uint64)
TEXT ·Store64(SB), NOSPLIT, $0-16
	MOVQ p+0(FP), AX
	MOVQ x+8(FP), BX
	MOVQ BX, (AX)
	RET

// func Increment(p *atomic.Uint64)
TEXT ·Increment(SB), NOSPLIT, $0-8
	MOVQ p+0(FP), AX
	INCQ (AX)
	RET

// func storeFence()
TEXT ·storeFence(SB), NOSPLIT, $0-0
	SFENCE
	RET
