package protocol

import "encoding/base64"

const (
	maxMetaWords = 20 // the command and the key included
	maxOpaque    = 32 // the O included
)

// decodeMeta decodes "<key> [<length>] <flag>*". The flags stay in Args, since the
// answer follows their order.
func (r *Request) decodeMeta(op Op, args []byte) {
	r.Op, r.Dialect = op, Meta
	r.Key, args = NextWord(args)
	words := 2
	switch op {
	case Store:
		var length []byte
		length, args = shortWord(args)
		n, ok := parseValueLen(length)
		if !ok {
			r.reject(badFormat)
			return
		}
		r.ValueLen, r.BodyLen, words = n, n+2, 3
	case Arithmetic:
		r.Delta = 1
	}
	r.Args = args
	if !validKey(r.Key) {
		r.reject(badFormat)
	} else {
		r.decodeFlags(maxMetaWords - words)
	}
	if op == Arithmetic && r.Op == Invalid && len(r.Key) > 0 && r.problem < badArithmeticMode {
		r.problem = badArithmeticFlag
	}
}

func (r *Request) decodeFlags(most int) {
	if len(r.Args) > 2*most && countWords(r.Args) > most {
		r.reject(tooManyFlags)
		return
	}
	op := r.Op
	var seen [2]uint64
	var word, mode []byte
	longOpaque := false
	for rest := r.Args; len(rest) > 0; {
		word, rest = shortWord(rest)
		flag := word[0]
		if flag >= 127 || seen[flag/64%2]&(1<<(flag%64)) != 0 {
			r.reject(duplicateFlag)
			return
		}
		seen[flag/64%2] |= 1 << (flag % 64)
		switch flag {
		case 'c', 'f', 'h', 'k', 'l', 's', 't', 'L', 'P':
		case 'v':
			r.Options |= WantValue
		case 'q':
			r.Options |= Quiet
		case 'O':
			longOpaque = len(word) > maxOpaque
		case 'M':
			mode = word
		default:
			if !r.decodeFlag(flag, word[1:]) {
				r.reject(invalidFlag)
				return
			}
		}
	}
	if r.Op != Invalid && mode != nil {
		r.decodeMode(op, mode[1:])
	}
	if r.Op != Invalid && longOpaque {
		r.reject(opaqueTooLong)
	}
}

// decodeFlag reports whether the flag is known. A bad token rejects the request.
func (r *Request) decodeFlag(flag byte, token []byte) (known bool) {
	ok, otherwise := true, badToken
	switch flag {
	case 'b':
		ok, otherwise = r.decodeKey(), badKeyEncoding
	case 'u':
		r.Options |= NoBump
	case 'x':
		r.Options |= DropValue
	case 'I':
		r.Options |= Invalidate
	case 'T':
		r.Options |= Touch
		r.Exptime, ok = parseExptime(token)
	case 'N':
		r.Options |= Vivify
		r.VivifyExptime, ok = parseExptime(token)
		if r.Has(Touch) {
			r.Options |= VivifyLast
		}
	case 'R':
		r.Options |= Recache
		if !r.Has(Touch) {
			r.Options |= RecacheFirst
		}
		r.RecacheExptime, ok = parseExptime(token)
	case 'C':
		r.Options |= Compare
		r.CAS, ok = parseUint64(token)
	case 'E':
		r.NewCAS, ok = parseUint64(token)
	case 'F':
		r.ClientFlags, ok = parseUint32(token)
		otherwise = badFormat
	case 'J':
		r.Initial, ok = parseUint64(token)
		otherwise = badInitial
	case 'D':
		r.Delta, ok = parseUint64(token)
		otherwise = badMetaDelta
	default:
		return false
	}
	if !ok {
		r.reject(otherwise)
	}
	return true
}

func (r *Request) decodeMode(op Op, token []byte) {
	var letter byte
	if len(token) > 0 {
		letter = token[0]
	}
	switch op {
	case Store:
		for mode, name := range [...]byte{Set: 'S', Add: 'E', Replace: 'R', Append: 'A', Prepend: 'P'} {
			if letter == name {
				r.Mode = Mode(mode)
				return
			}
		}
		r.reject(badStoreMode)
	case Arithmetic:
		if letter == 'D' || letter == '-' {
			r.Options |= Decrement
		} else if letter != 'I' && letter != '+' {
			r.reject(badArithmeticMode)
		}
	}
}

func (r *Request) decodeKey() bool {
	if r.keyRoom == nil {
		r.keyRoom = new([MaxKeyLength]byte)
	}
	n, err := base64.StdEncoding.Decode(r.keyRoom[:], r.Key)
	if err != nil || n == 0 {
		return false
	}
	r.Key = r.keyRoom[:n]
	r.Options |= Base64Key
	return true
}

func (r *Request) decodeInspect(args []byte) {
	r.Op, r.Dialect = Inspect, Meta
	r.Key, args = NextWord(args)
	if flag, _ := shortWord(args); !validKey(r.Key) || string(flag) == "b" && !r.decodeKey() {
		r.reject(badFormat)
	}
}
