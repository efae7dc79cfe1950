// Package progress is how long work tells a user how far it has come.
package progress

// Func is told how many of a stage's units are done.
type Func func(stage Stage, done, total int64)

// Ignore is the Func of work that nobody watches.
func Ignore(Stage, int64, int64) {}

// Stage is one part of the work, with a count of its own.
type Stage struct {
	Label string // what is being done, such as "copying"
	Unit  Unit
}

// Unit is what a stage counts.
type Unit string

// The units.
const (
	Bytes  Unit = "bytes"
	Items  Unit = "items"
	Keys   Unit = "keys"
	Shards Unit = "shards"
)

// Of returns the stage with this unit and a label.
func (u Unit) Of(label string) Stage { return Stage{label, u} }
