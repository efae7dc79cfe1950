#include "textflag.h"

// FOUR_TAGS compares four slots with the tag in X0. A slot's high half is 9 bits of
// ghost mark, 18 of tag and 5 of offset.
#define FOUR_TAGS(at, base, result) \
	MOVUPS  (at)(base), result;  \
	MOVUPS  (at+16)(base), X5;   \
	SHUFPS  $0xdd, X5, result;   \
	PSLLL   $9, result;          \
	PSRLL   $14, result;         \
	PCMPEQL X0, result

// func match(first, second *bucketBytes, t tag) Candidates
TEXT ·match(SB), NOSPLIT, $0-26
	MOVQ   first+0(FP), AX
	MOVQ   second+8(FP), BX
	MOVL   t+16(FP), CX
	MOVQ   CX, X0
	PSHUFD $0, X0, X0
	FOUR_TAGS(0, AX, X1)
	FOUR_TAGS(32, AX, X2)
	FOUR_TAGS(0, BX, X3)
	FOUR_TAGS(32, BX, X4)
	PACKSSLW X2, X1
	PACKSSLW X4, X3
	PACKSSWB X3, X1
	PMOVMSKB X1, AX
	MOVW     AX, ret+24(FP)
	RET
