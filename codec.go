package warmcached

import (
	"bytes"
	"encoding/json"
	"errors"
)

// Codec converts the values of a [Typed] to bytes and back. It must be safe for concurrent use.
type Codec[T any] interface {
	Marshal(value T) ([]byte, error)
	// Unmarshal may keep data. It must fail for data that is not a T, which makes that a miss.
	Unmarshal(data []byte) (T, error)
}

// jsonCodec is encoding/json, but refuses an object with a field that T does not have. Otherwise
// a value stored before a field was renamed would be a hit, with that field empty.
type jsonCodec[T any] struct{}

var errOtherType = errors.New("warmcached: the value is JSON of another type")

// Marshal passes a pointer, so that a MarshalJSON method of *T is used as its UnmarshalJSON is.
func (jsonCodec[T]) Marshal(value T) ([]byte, error) { return json.Marshal(&value) }

func (c jsonCodec[T]) Unmarshal(data []byte) (T, error) {
	var strict, lenient T
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&strict) == nil && len(bytes.TrimSpace(data[decoder.InputOffset():])) == 0 {
		return strict, nil
	}
	// The unknown field may be one that T's own MarshalJSON adds.
	if err := json.Unmarshal(data, &lenient); err != nil {
		return lenient, err
	}
	again, err := c.Marshal(lenient)
	if err != nil || !bytes.Equal(again, data) {
		return lenient, errOtherType
	}
	return lenient, nil
}
