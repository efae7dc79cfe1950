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

// jsonCodec is encoding/json, but fails in three cases where that gives a wrong value without an
// error: a string that is not UTF-8, a field that T does not have, as after a rename, and null for
// a T that cannot be nil.
//
// Each has a quick test. A MarshalJSON method can write data that fails it, so such data is still
// accepted if it survives a round trip.
type jsonCodec[T any] struct{}

var (
	errOtherType = errors.New("the JSON does not fit the type")
	errNotUTF8   = errors.New("JSON cannot hold a string that is not UTF-8: use []byte")
)

func (c jsonCodec[T]) Marshal(value T) ([]byte, error) {
	data, err := c.encode(&value)
	if err == nil && bytes.Contains(data, []byte(`\ufffd`)) { // what an invalid byte becomes
		if _, same := c.roundTrip(data); !same {
			return nil, errNotUTF8
		}
	}
	return data, err
}

func (c jsonCodec[T]) Unmarshal(data []byte) (T, error) {
	var value T
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if string(data) != "null" && decoder.Decode(&value) == nil && len(bytes.TrimSpace(data[decoder.InputOffset():])) == 0 {
		return value, nil
	}
	value, same := c.roundTrip(data)
	if !same {
		return value, errOtherType
	}
	return value, nil
}

// encode takes a pointer, so that a MarshalJSON method of *T is used as its UnmarshalJSON is.
func (jsonCodec[T]) encode(value *T) ([]byte, error) {
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	encoder.SetEscapeHTML(false) // Each <, > and & of a page would take six bytes.
	err := encoder.Encode(value)
	return bytes.TrimSuffix(data.Bytes(), []byte("\n")), err
}

// roundTrip decodes data, and reports whether the value encodes to the same bytes.
func (c jsonCodec[T]) roundTrip(data []byte) (value T, same bool) {
	if json.Unmarshal(data, &value) != nil {
		return value, false
	}
	again, err := c.encode(&value)
	return value, err == nil && bytes.Equal(again, data)
}
