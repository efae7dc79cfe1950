package compat

import (
	"encoding/base64"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
)

const (
	// Both servers' own CAS values lie between these.
	oldCAS    = 3
	futureCAS = 1 << 62

	// TTLs are multiples of this, so that the time that the test takes does not show.
	ttlStep = 10_000
)

// difference is something that memcached 1.6.45 and we do, and Debian's 1.6.18 does
// not. It is tried only on a memcached as new as the former.
type difference string

const (
	newFlags      difference = "the meta flags E and x, C on mg, N and s on ms"
	flagsOnMiss   difference = "a miss of mg returns its O and k flags"
	quietCreation difference = "q silences an ma that creates the item"
	hugeNumbers   difference = "a number from 2^63 on is read without regard to the bytes after its item"
)

// request makes a request, given the CAS value that was last seen before its
// pipeline, which is most often that of the key in focus.
type request func(cas uint64) string

func literal(text string) request { return func(uint64) string { return text } }

// withCAS puts that value in place of the "$" in the line.
func withCAS(line, body string) request {
	return func(cas uint64) string {
		return strings.Replace(line, "$", strconv.FormatUint(cas, 10), 1) + "\r\n" + body
	}
}

type generator struct {
	*rand.Rand
	current bool // the peer has every difference
	start   int64
	focus   string
	issued  uint64 // CAS values chosen by the client
	// counts says that the last request was arithmetic. That must come first in a
	// pipeline: memcached pads a shorter number only if no unsent answer has the item.
	counts bool
}

func pick[T string | int | int64 | uint32 | uint64 | byte](g *generator, choices ...T) T {
	return choices[g.IntN(len(choices))]
}

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

// since returns the text if the peer has the difference.
func (g *generator) since(_ difference, text string) string {
	if g.current {
		return text
	}
	return ""
}

func (g *generator) key() string {
	return pick(g, "a", "b", "user:1", "ключ", "noreply1", strings.Repeat("k", 70)) + pick(g, "", "0", "1")
}

// large reports whether the key in focus gets large values. It gets no arithmetic,
// since each server has its own length past which a value is no number.
func (g *generator) large() bool { return g.focus[0] == 'b' }

func (g *generator) value() string {
	length := g.IntN(300)
	switch n := g.IntN(200); {
	case n < 90:
		return pick(g, "0", "1", "9", "99", "007", "12 ", "4294967295", g.since(hugeNumbers, "18446744073709551615"), "", "1x")
	case !g.large():
	case n < 94:
		length = 1<<20 + 1 + g.IntN(1000) // too large
	case n < 98:
		length = 500_000 + g.IntN(400_000)
	case n < 150:
		length = g.IntN(1 << (10 + g.IntN(8)))
	}
	// A prime period shows a piece of a large value that is out of place.
	pattern := []byte("x\r\nEND\r\n")
	for len(pattern) < 251 {
		pattern = append(pattern, byte(g.Uint32()))
	}
	return strings.Repeat(string(pattern), length/len(pattern)+1)[:length]
}

func (g *generator) exptime() int64 {
	const longPast = 30*24*60*60 + 1
	return pick(g, 0, 0, 0, ttlStep, ttlStep, 2*ttlStep, 3*ttlStep, 4*ttlStep, g.start+5*ttlStep, longPast, -1)
}

func (g *generator) clientFlags() uint32 { return pick[uint32](g, 0, 0, 1, 123, math.MaxUint32) }
func (g *generator) compareTo() string {
	return pick(g, "$", "$", "$", fmt.Sprint(oldCAS), fmt.Sprint(futureCAS))
}

func (g *generator) delta() uint64 {
	if g.current && g.oneIn(4) { // hugeNumbers
		return pick[uint64](g, 1<<63, math.MaxUint64)
	}
	return pick[uint64](g, 0, 1, 1, 10, 1000, 1<<40)
}

func (g *generator) keys() string {
	keys := g.focus
	for range pick(g, 0, 0, 1, 3, 40) {
		keys += pick(g, " ", " ", "  ") + g.key()
	}
	return keys
}

func (g *generator) text() request {
	noreply, body := pick(g, "", "", "", " ", " noreply"), ""
	var line string
	switch name := pick(g, "get", "gets", "gat", "gats", "set", "set", "set", "add", "replace", "append", "prepend",
		"cas", "cas", "delete", "incr", "incr", "decr", "touch", "other"); name {
	case "get", "gets":
		line, noreply = name+" "+g.keys(), ""
	case "gat", "gats":
		line, noreply = fmt.Sprintf("%s %d %s", name, g.exptime(), g.keys()), ""
	case "delete":
		line = "delete " + g.focus + pick(g, "", "", " 0")
	case "incr", "decr":
		line, g.counts = fmt.Sprintf("%s %s %d", name, g.focus, g.delta()), true
	case "touch":
		line = fmt.Sprintf("touch %s %d", g.focus, g.exptime())
	case "other":
		line, noreply = pick(g, "flush_all", "flush_all 0", "flush_all noreply", "verbosity 0", "bogus", "incr a x", "touch a x"), ""
	default:
		value := g.value()
		line, body = fmt.Sprintf("%s %s %d %d %d", name, g.focus, g.clientFlags(), g.exptime(), len(value)), value+"\r\n"
		if name == "cas" {
			line += " " + g.compareTo()
		}
	}
	return withCAS(line+noreply, body)
}

// flags returns some of the meta flags, in any order.
func (g *generator) flags(oneIn int, all ...string) (flags string) {
	for _, i := range g.Perm(len(all)) {
		if all[i] != "" && g.oneIn(oneIn) {
			flags += " " + all[i]
		}
	}
	return flags
}

func (g *generator) meta() request {
	g.issued++
	key, encoded := g.focus, ""
	if g.focus[len(g.focus)-1] == '1' {
		key, encoded = base64.StdEncoding.EncodeToString([]byte(key)), " b"
	}
	ttl, vivify := fmt.Sprint("T", g.exptime()), fmt.Sprint("N", g.exptime())
	opaque, compare, flags := fmt.Sprint("O", g.Uint32()), "C"+g.compareTo(), fmt.Sprint("F", g.clientFlags())
	newCAS := g.since(newFlags, fmt.Sprint("E", futureCAS+g.issued))
	switch name := pick(g, "mg", "mg", "mg", "ms", "ms", "ms", "md", "ma", "ma"); name {
	case "mg":
		recache := fmt.Sprint("R", g.IntN(4)*ttlStep+ttlStep/2)
		returnKey := g.since(flagsOnMiss, "k")
		if encoded != "" { // memcached returns the key raw unless an ms with b stored it.
			returnKey = ""
		}
		return withCAS("mg "+key+encoded+g.flags(3, "c", "f", "h", "l", "q", "s", "t", "u", "v", ttl, vivify, recache, newCAS,
			returnKey, g.since(flagsOnMiss, opaque), g.since(newFlags, compare)), "")
	case "ms":
		value := g.value()
		return withCAS(fmt.Sprintf("ms %s %d%s", key, len(value), encoded)+g.flags(3, "c", "k", "q", "I", opaque, ttl, flags, compare, newCAS,
			"M"+pick(g, "S", "E", "R", "A", "P"), g.since(newFlags, vivify), g.since(newFlags, "s")), value+"\r\n")
	case "md":
		return withCAS("md "+key+encoded+g.flags(2, "k", "q", "I", opaque, ttl, compare, newCAS, g.since(newFlags, "x")), "")
	}
	mode := pick(g, "MI", "M+", "MD", "M-")
	if mode == "MI" || mode == "M+" { // memcached loses T and E when the number grows longer.
		ttl, newCAS = "", ""
	}
	g.counts = true
	return withCAS("ma "+key+encoded+" "+mode+g.flags(3, "c", "k", g.since(quietCreation, "q"), "t", "v", opaque, ttl, vivify, compare, newCAS,
		fmt.Sprint("D", g.delta()), fmt.Sprint("J", g.delta())), "")
}

func (g *generator) binary() request {
	p := packet{key: g.focus, opaque: g.Uint32() >> 1}
	exptime := be32(uint32(max(g.exptime(), 0)))
	compares := g.oneIn(3)
	switch n := g.IntN(100); {
	case n < 15:
		p.opcode, compares = pick[byte](g, 0x00, 0x09, 0x0c, 0x0d), false
	case n < 25:
		p.opcode, p.extras, compares = pick[byte](g, 0x1c, 0x1d, 0x1e, 0x23, 0x24), exptime, false
	case n < 60:
		p.opcode, p.extras, p.value = pick[byte](g, 0x01, 0x01, 0x11, 0x02, 0x12, 0x03, 0x13), be32(g.clientFlags())+exptime, g.value()
	case n < 70:
		p.opcode, p.value = pick[byte](g, 0x0e, 0x0f, 0x19, 0x1a), g.value()
	case n < 80:
		p.opcode = pick[byte](g, 0x04, 0x14)
	case n < 98:
		p.opcode, p.extras = pick[byte](g, 0x05, 0x06, 0x15, 0x16), be64(g.delta())+be64(g.delta())+pick(g, exptime, be32(math.MaxUint32))
		g.counts = true
	default:
		p.opcode, p.key, compares = pick[byte](g, opFlush, 0x18, opNoop, 0x7f), "", false
	}
	if len(p.value) > 1<<20 { // memcached would remove the item, whatever its CAS value.
		compares = false
	}
	if compares && g.oneIn(3) {
		p.cas, compares = oldCAS, false
	}
	return func(cas uint64) string {
		if compares {
			p.cas = cas
		}
		return p.request()
	}
}
