package protocol

import (
	"encoding/base64"
	"strconv"
)

var metaCodes = [...]string{OK: "HD", NotFound: "NF", NotStored: "NS", Exists: "EX"}

func (r *Request) appendMeta(dst []byte, reply *Reply) ([]byte, bool) {
	ok := reply.Status == OK
	if reply.Status > Exists {
		return r.AppendLine(dst, r.textStatus(reply.Status)), false
	}
	// Quiet suppresses the answer to a miss of mg, and to a success of the other commands.
	if r.Has(Quiet) && ok != (r.Op == Get) {
		return dst, false
	}
	var digits [20]byte
	var number []byte
	value := ok && r.Has(WantValue) && r.Op == Get && (!r.Has(Compare) || r.CAS != reply.CAS)
	switch {
	case value:
		dst = appendUint(append(dst, "VA "...), uint64(reply.ValueLen))
	case ok && r.Has(WantValue) && r.Op == Arithmetic:
		number = strconv.AppendUint(digits[:0], reply.Number, 10)
		dst = appendUint(append(dst, "VA "...), uint64(len(number)))
	case !ok && r.Op == Get:
		dst = append(dst, "EN"...)
	default:
		dst = append(dst, metaCodes[reply.Status]...)
	}
	dst = r.appendReturnFlags(dst, reply)
	if ok && r.Op == Get {
		dst = appendIf(appendIf(appendIf(dst, reply.TokenSent, 'Z'), reply.Stale, 'X'), reply.Won, 'W')
	}
	dst = append(dst, '\r', '\n')
	if number != nil {
		dst = append(append(dst, number...), '\r', '\n')
	}
	return dst, value
}

func appendIf(dst []byte, set bool, flag byte) []byte {
	if set {
		return append(dst, ' ', flag)
	}
	return dst
}

// appendReturnFlags answers the flags in their order. That order also decides
// whether t shows the TTL from before a T or an N, or from after.
func (r *Request) appendReturnFlags(dst []byte, reply *Reply) []byte {
	got, counted := reply.Status == OK && r.Op == Get, reply.Status == OK && r.Op == Arithmetic
	ttl := reply.PriorTTL
	if reply.Created {
		ttl = NoExpiry
	}
	var word []byte
	for rest := r.Args; len(rest) > 0; {
		word, rest = shortWord(rest)
		switch word[0] {
		case 'O':
			dst = append(append(dst, ' '), word...)
		case 'k':
			dst = AppendMetaKey(append(dst, ' ', 'k'), r.Key, r.Has(Base64Key) || got && reply.Base64Key)
		case 'T':
			ttl = reply.TTL
		case 'N':
			if reply.Created {
				ttl = reply.PriorTTL
			}
		case 't':
			if got || counted {
				dst = strconv.AppendInt(append(dst, ' ', 't'), ttl, 10)
			}
		case 'c':
			dst = appendNumberIf(dst, got || counted || r.Op == Store, 'c', reply.CAS)
		case 's':
			dst = appendNumberIf(dst, got || r.Op == Store, 's', uint64(reply.ValueLen))
		case 'f':
			dst = appendNumberIf(dst, got, 'f', uint64(reply.ClientFlags))
		case 'l':
			dst = appendNumberIf(dst, got, 'l', uint64(reply.Idle))
		case 'h':
			if got && reply.Fetched {
				dst = append(dst, " h1"...)
			} else if got {
				dst = append(dst, " h0"...)
			}
		}
	}
	return dst
}

func appendNumberIf(dst []byte, wanted bool, flag byte, n uint64) []byte {
	if wanted {
		return appendUint(append(dst, ' ', flag), n)
	}
	return dst
}

// AppendMetaKey appends a key as Meta writes it: as it is, or in base64 and
// followed by the b flag.
func AppendMetaKey(dst, key []byte, encoded bool) []byte {
	if encoded {
		return append(base64.StdEncoding.AppendEncode(dst, key), ' ', 'b')
	}
	return append(dst, key...)
}
