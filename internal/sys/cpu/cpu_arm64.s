#include "textflag.h"

#define EACH_OFFSET(HINT) \
	MOVD   base+0(FP), R1;         \
	MOVD   offsets_base+8(FP), R2; \
	MOVD   offsets_len+16(FP), R3; \
	CBZ    R3, done;               \
loop:                                  \
	MOVD.P 8(R2), R0;              \
	ADD    R1, R0;                 \
	PRFM   (R0), HINT;             \
	SUB    $1, R3;                 \
	CBNZ   R3, loop;               \
done:                                  \
	RET

// func Prefetch(base *byte, offsets []uint64)
TEXT ·Prefetch(SB), NOSPLIT, $0-32
	EACH_OFFSET(PLDL1KEEP)

// func PrefetchToWrite(base *byte, offsets []uint64)
TEXT ·PrefetchToWrite(SB), NOSPLIT, $0-32
	EACH_OFFSET(PSTL1KEEP)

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

// func loadFence()
TEXT ·loadFence(SB), NOSPLIT, $0-0
	DMB $0x9 // ISHLD
	RET
