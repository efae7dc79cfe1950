package staged

import (
	"errors"
	"io"
)

// KeyList is any number of keys, kept in a scratch file. It is written first, and
// then read from its start.
type KeyList struct {
	file *Scratch
	len  int64
}

// NewKeyList returns an empty list.
func NewKeyList() (*KeyList, error) {
	file, err := NewScratch()
	if err != nil {
		return nil, err
	}
	return &KeyList{file: file}, nil
}

// Add adds a key of up to 255 bytes.
func (l *KeyList) Add(key []byte) error {
	_ = l.file.out.WriteByte(byte(len(key))) // The next write reports it.
	_, err := l.file.Write(key)
	l.len++
	return err
}

// Len returns how many keys were added.
func (l *KeyList) Len() int64 { return l.len }

// Rewind ends the adding.
func (l *KeyList) Rewind() error { return l.file.Rewind() }

// Next returns the next key, or [io.EOF].
func (l *KeyList) Next() ([]byte, error) {
	n, err := l.file.in.ReadByte()
	if err != nil {
		return nil, err
	}
	key := make([]byte, n)
	_, err = io.ReadFull(l.file, key)
	return key, err
}

// Each calls visit for every key that is left.
func (l *KeyList) Each(visit func(key []byte)) error {
	for {
		key, err := l.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		visit(key)
	}
}

// Close gives the list's room back. It does nothing on nil.
func (l *KeyList) Close() {
	if l != nil {
		l.file.Close()
	}
}
