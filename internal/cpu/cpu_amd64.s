#include "textflag.h"

// The assembler has no name for PREFETCHW.
#define PREFETCHW_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08
#define PREFETCHW_BX BYTE $0x0f; BYTE $0x0d; BYTE $0x0b

// func Prefetch(p, q *byte)
TEXT ·Prefetch(SB), NOSPLIT, $0-16
	MOVQ       p+0(FP), AX
	MOVQ       q+8(FP), BX
	PREFETCHT0 (AX)
	PREFETCHT0 (BX)
	RET

// func PrefetchToWrite(p, q *byte)
TEXT ·PrefetchToWrite(SB), NOSPLIT, $0-16
	MOVQ p+0(FP), AX
	MOVQ q+8(FP), BX
	PREFETCHW_AX
	PREFETCHW_BX
	RET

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
