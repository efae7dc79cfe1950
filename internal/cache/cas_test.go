package cache

import "testing"

func TestItemsFromARunWithoutCASTakeCAS(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb, NoCAS: true})
	for _, key := range []string{"set", "incr", "delete", "idle"} {
		f.set(key, []byte("1"))
	}
	withCAS := func(on bool) { reopenWith(func(c *Config) { c.NoCAS = !on })(f) }
	withCAS(true)
	token := f.get("set").CAS
	f.expect(f.store("set", StoreOp{Compare: true, CAS: token + 1}, nil) == Exists, "a wrong token was taken")
	f.expect(f.store("set", StoreOp{Compare: true, CAS: token}, nil) == OK, "its token was refused")
	f.expect(f.store("set", StoreOp{Compare: true, CAS: token}, nil) == Exists, "its token was taken twice")
	f.with(func(w *Worker) {
		op := ArithmeticOp{Delta: 1, CAS: fetch(w, "incr", GetOp{}).CAS}
		f.expect(op.CAS != 0 && w.Arithmetic(w.Key([]byte("incr")), &op, new(Item)) == OK, "incr refused its token")
	})
	f.erase("delete", DeleteOp{Compare: true, CAS: f.get("delete").CAS})
	f.expect(!f.has("delete"), "delete refused its token")

	token = f.get("idle").CAS
	withCAS(false)
	f.set("idle", []byte("2"))
	withCAS(true)
	f.expect(f.store("idle", StoreOp{Compare: true, CAS: token}, nil) == Exists, "a token of an earlier value was taken")
}
