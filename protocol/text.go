package protocol

import "bytes"

// DecodeText decodes the Text or Meta request at the start of in, and returns the
// length of its line, or zero if that is incomplete. The first searched bytes are
// known to hold no line end, which keeps a long line from being searched anew.
func (r *Request) DecodeText(in []byte, searched int) int {
	end := bytes.IndexByte(in[searched:], '\n')
	length := searched + end + 1
	if end < 0 {
		length = len(in)
	}
	if length > maxUnfinishedLine && r.rejectLongLine(in[:length], end >= 0) {
		return length
	}
	if end < 0 {
		return 0
	}
	line := in[:length-1]
	if n := len(line) - 1; n >= 0 && line[n] == '\r' {
		line = line[:n]
	}
	r.reset(Text)
	r.decodeLine(shortWord(skipSpaces(line)))
	return length
}

// maxUnfinishedLine is how much of a line other than a get is waited for. memcached
// assumes that a longer one comes from another protocol, and closes without an answer.
const maxUnfinishedLine = 2 << 10

func (r *Request) rejectLongLine(line []byte, finished bool) (rejected bool) {
	why := lineTooLong
	switch get := startsGet(line); {
	case get && len(line) <= MaxGetLine, finished && len(line) <= MaxLine:
		return false
	case len(line) <= MaxLine:
		why = noAnswer
	}
	r.reset(Text)
	r.reject(why)
	r.Options = Fatal
	return true
}

func startsGet(in []byte) bool {
	name, _ := shortWord(skipSpaces(in[:min(len(in), 128)]))
	return string(name) == "get" || string(name) == "gets" || string(name) == "gat" || string(name) == "gats"
}

func (r *Request) decodeLine(name, args []byte) {
	switch string(name) {
	case "get":
		r.decodeGet(args, WantValue)
	case "gets":
		r.decodeGet(args, WantValue|wantCAS)
	case "gat":
		r.decodeGat(args, WantValue|Touch)
	case "gats":
		r.decodeGat(args, WantValue|wantCAS|Touch)
	case "set":
		r.decodeStore(args, Set, 0)
	case "add":
		r.decodeStore(args, Add, 0)
	case "replace":
		r.decodeStore(args, Replace, 0)
	case "append":
		r.decodeStore(args, Append, 0)
	case "prepend":
		r.decodeStore(args, Prepend, 0)
	case "cas":
		r.decodeStore(args, Set, Compare)
	case "delete":
		r.decodeDelete(args)
	case "incr":
		r.decodeArithmetic(args, 0)
	case "decr":
		r.decodeArithmetic(args, Decrement)
	case "touch":
		r.decodeTouch(args)
	case "mg":
		r.decodeMeta(Get, args)
	case "ms":
		r.decodeMeta(Store, args)
	case "md":
		r.decodeMeta(Delete, args)
	case "ma":
		r.decodeMeta(Arithmetic, args)
	case "me":
		r.decodeInspect(args)
	case "mn":
		r.Op, r.Dialect = Noop, Meta
	case "flush_all":
		r.decodeFlush(args)
	case "version":
		r.Op = Version
	case "quit":
		r.Op, r.Options = Quit, Quiet
	case "stats":
		r.Op, r.Args = Stats, args
	case "":
		r.reject(badFormat)
	default:
		r.decodeCommand(name, args)
	}
}

func (r *Request) decodeGet(keys []byte, options Options) {
	r.Op, r.Options = Get, options
	r.Key, r.Args = NextWord(keys)
	switch {
	case !validKey(r.Key) || len(r.Args) > MaxKeyLength && hasLongWord(r.Args):
		r.reject(badFormat)
	case len(r.Args) >= 2*MaxGetKeys-1 && countWords(r.Args) >= MaxGetKeys:
		r.reject(tooManyKeys)
	}
}

func validKey(key []byte) bool { return len(key) > 0 && len(key) <= MaxKeyLength }

// hasLongWord reports whether a word is longer than a key may be. It jumps ahead by that
// length and searches back for a space, so it reads only a few bytes for each jump.
func hasLongWord(keys []byte) bool {
	for len(keys) > MaxKeyLength {
		space := bytes.LastIndexByte(keys[:MaxKeyLength+1], ' ')
		if space < 0 {
			return true
		}
		keys = keys[space+1:]
	}
	return false
}

func countWords(line []byte) (n int) {
	for ; len(line) > 0; n++ {
		_, line = NextWord(line)
	}
	return n
}

func (r *Request) decodeGat(args []byte, options Options) {
	word, keys := shortWord(args)
	exptime, ok := parseExptime(word)
	r.decodeGet(keys, options)
	if !ok && len(keys) > 0 {
		r.reject(badExptime)
	}
	r.Exptime = exptime
}

// cutNoreply takes "noreply" off the end of the arguments, and makes the request
// Quiet if it was there.
func (r *Request) cutNoreply(args []byte) []byte {
	const noreply = "noreply"
	for len(args) > 0 && args[len(args)-1] == ' ' {
		args = args[:len(args)-1]
	}
	if n := len(args) - len(noreply); n >= 0 && string(args[n:]) == noreply && (n == 0 || args[n-1] == ' ') {
		r.Options |= Quiet
		return bytes.TrimRight(args[:n], " ")
	}
	return args
}

func (r *Request) decodeStore(args []byte, mode Mode, options Options) {
	r.Op, r.Mode, r.Options = Store, mode, options
	r.Key, args = NextWord(args)
	flags, args := shortWord(args)
	exptime, args := shortWord(args)
	length, args := shortWord(args)
	var sized, flagsOK, exptimeOK bool
	r.ValueLen, sized = parseValueLen(length)
	if !sized {
		r.ValueLen = 0
		r.reject(badFormat)
		return
	}
	r.BodyLen = r.ValueLen + 2
	args = r.cutNoreply(args)
	r.ClientFlags, flagsOK = parseUint32(flags)
	r.Exptime, exptimeOK = parseExptime(exptime)
	casOK := true
	if r.Has(Compare) {
		cas, _ := shortWord(args)
		r.CAS, casOK = parseUint64(cas)
	}
	if !validKey(r.Key) || !flagsOK || !exptimeOK || !casOK {
		r.reject(badFormat)
	}
}

func (r *Request) decodeDelete(args []byte) {
	r.Op = Delete
	r.Key, args = NextWord(args)
	// Old clients send a delay after the key. Only a delay of zero is supported.
	if hold := r.cutNoreply(args); len(hold) > 0 && string(hold) != "0" {
		r.reject(badDelete)
	} else if !validKey(r.Key) {
		r.reject(badFormat)
	}
}

// keyAndNumber decodes "<key> <number> [noreply]" as far as the number's word.
func (r *Request) keyAndNumber(op Op, options Options, args []byte) (word []byte, ok bool) {
	r.Op, r.Options = op, options
	r.Key, args = NextWord(args)
	word, _ = shortWord(args)
	r.cutNoreply(args)
	ok = validKey(r.Key) && len(word) > 0
	if !ok {
		r.reject(badFormat)
	}
	return word, ok
}

func (r *Request) decodeArithmetic(args []byte, options Options) {
	if word, ok := r.keyAndNumber(Arithmetic, options|WantValue, args); ok {
		r.Delta, ok = parseUint64(word)
		if !ok {
			r.reject(badDelta)
		}
	}
}

func (r *Request) decodeTouch(args []byte) {
	if word, ok := r.keyAndNumber(Get, Touch, args); ok {
		r.Exptime, ok = parseExptime(word)
		if !ok {
			r.reject(badExptime)
		}
	}
}

func (r *Request) decodeFlush(args []byte) {
	r.Op = Flush
	if delay, _ := shortWord(r.cutNoreply(args)); len(delay) > 0 {
		var ok bool
		r.Exptime, ok = parseExptime(delay)
		if !ok {
			r.reject(badExptime)
		}
	}
}

func (r *Request) decodeCommand(name, args []byte) {
	// A web page can make a browser post to us. Its body must not run as commands.
	if last := args[bytes.LastIndexByte(args, ' ')+1:]; bytes.HasPrefix(last, []byte("HTTP/")) {
		r.reject(noAnswer)
		r.Options = Fatal
		return
	}
	r.Op, r.Key, r.Args = Command, name, r.cutNoreply(args)
}
