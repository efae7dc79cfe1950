#include "textflag.h"

// func Prefetch(p, q *byte)
TEXT ·Prefetch(SB), NOSPLIT, $0-16
	MOVD p+0(FP), R0
	MOVD q+8(FP), R1
	PRFM (R0), PLDL1KEEP
	PRFM (R1), PLDL1KEEP
	RET

// func PrefetchToWrite(p, q *byte)
TEXT ·PrefetchToWrite(SB), NOSPLIT, $0-16
	MOVD p+0(FP), R0
	MOVD q+8(FP), R1
	PRFM (R0), PSTL1KEEP
	PRFM (R1), PSTL1KEEP
	RET

// func PrefetchWord(p *atomic.Uint64)
TEXT ·PrefetchWord(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PLDL1KEEP
	RET

// func PrefetchWordToWrite(p *atomic.Uint64)
TEXT ·PrefetchWordToWrite(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PSTL1KEEP
	RET

// func PrefetchCountToWrite(p *int64)
TEXT ·PrefetchCountToWrite(SB), NOSPLIT, $0-8
	JMP ·PrefetchWordToWrite(SB)

// func LoadFence()
TEXT ·LoadFence(SB), NOSPLIT, $0-0
	DMB $0x9 // ISHLD
	RET
