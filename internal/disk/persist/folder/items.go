package folder

import (
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk"
)

// writeLen is about how much goes in one write. The journal waits behind it.
const writeLen = 1 << 20

// Storage is where an [Items] writes: a file, or a region of one.
type Storage interface {
	io.WriterAt
	io.Closer
	Sync() error
}

// Items appends to an items file. It is safe for concurrent use. After an error it
// commits nothing more, since a failed sync may have lost earlier writes.
type Items struct {
	out        Storage
	committing sync.Mutex

	mu   sync.Mutex
	head Head
	refs []blockRef // written since the last index block
	err  error
}

// NewItems returns a writer that goes on from head. For new storage, head has only an ID.
func NewItems(out Storage, head Head) *Items { return &Items{out: out, head: head} }

// CreateItems makes an empty items file.
func (f *Folder) CreateItems() (*Items, error) {
	file, id, err := f.create(itemsPrefix)
	if err != nil {
		return nil, err
	}
	return NewItems(file, Head{ID: id}), nil
}

// OpenItems opens an items file to add generations to it.
func (f *Folder) OpenItems(head Head) (*Items, error) {
	file, err := f.fs.Open(f.dataPath(itemsPrefix, head.ID), disk.Direct)
	if err != nil {
		return nil, err
	}
	return NewItems(file, head), nil
}

// Head returns the file's state, with what is not yet committed.
func (w *Items) Head() Head {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.head
}

// Append writes the items of a batch to the newest generation, and empties the batch.
func (w *Items) Append(b *Batch) error {
	defer b.reset()
	var refs []blockRef
	var payloads [][]byte
	size := 0
	for band, blocks := range b.bands {
		for _, block := range blocks {
			refs = append(refs, blockRef{count: uint32(block.count), kind: kindItems, band: Band(band)})
			payload := b.packer.pack(block.payload)
			payloads, size = append(payloads, payload), size+len(payload)
			if size < writeLen {
				continue
			}
			if err := w.appendBlocks(&b.writer, refs, payloads); err != nil {
				return err
			}
			refs, payloads, size = refs[:0], payloads[:0], 0
		}
	}
	return w.appendBlocks(&b.writer, refs, payloads)
}

func (w *Items) appendBlocks(writer *disk.Writer, refs []blockRef, payloads [][]byte) error {
	places, err := w.write(writer, kindItems, payloads...)
	if err != nil {
		return err
	}
	for i := range refs {
		refs[i].Place = places[i]
	}
	w.record(refs...)
	return nil
}

// NextGeneration starts a generation, whose tombstones remove keys from all earlier ones.
func (w *Items) NextGeneration(tombstones []hash.Hash) error {
	w.mu.Lock()
	w.head.Generation++
	w.mu.Unlock()
	var writer disk.Writer
	const perBlock = 64 << 10
	for chunk := range slices.Chunk(tombstones, perBlock) {
		place, err := w.writeMirrored(&writer, kindTombstones, appendHashes(nil, chunk))
		if err != nil {
			return err
		}
		w.record(blockRef{Place: place, count: uint32(len(chunk)), kind: kindTombstones})
	}
	return nil
}

// Commit makes what has been written durable, and returns the head for the manifest.
func (w *Items) Commit() (Head, error) {
	w.committing.Lock()
	defer w.committing.Unlock()
	w.mu.Lock()
	head, refs := w.head, w.refs
	w.refs = nil
	w.mu.Unlock()
	index, err := w.writeMirrored(new(disk.Writer), kindIndex, encodeIndex(head.Index, refs))
	if err == nil {
		err = w.out.Sync()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		w.err = err
	}
	if w.head.Generation == 0 {
		w.head.BaseSize = w.head.Size
	}
	w.head.Index = index
	head.Index, head.Size, head.BaseSize = index, w.head.Size, w.head.BaseSize
	return head, w.err
}

// Close closes the file.
func (w *Items) Close() error { return w.out.Close() }

// write puts blocks in pages of their own at the end of the file.
func (w *Items) write(writer *disk.Writer, kind disk.Kind, payloads ...[]byte) ([]Place, error) {
	var size int64
	for _, payload := range payloads {
		size += int64(disk.HeaderLen + len(payload))
	}
	w.mu.Lock()
	id := w.head.ID
	writer.Reset(w.out, w.head.Size)
	w.head.Size += disk.AlignUp(size, disk.PageSize)
	w.mu.Unlock()
	places := make([]Place, len(payloads))
	for i, payload := range payloads {
		extent := writer.Append(kind, salt(id, writer.Offset()), payload)
		places[i] = Place{extent.Offset, extent.Offset, uint32(extent.Len)}
	}
	return places, writer.Flush()
}

func (w *Items) writeMirrored(writer *disk.Writer, kind disk.Kind, payload []byte) (Place, error) {
	first, firstErr := w.write(writer, kind, payload)
	second, secondErr := w.write(writer, kind, payload)
	err := errors.Join(firstErr, secondErr)
	if err != nil { // Items of this generation must not be committed without their tombstones.
		w.mu.Lock()
		w.err = err
		w.mu.Unlock()
	}
	return Place{first[0].Offset, second[0].Offset, first[0].Len}, err
}

func (w *Items) record(refs ...blockRef) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, ref := range refs {
		ref.generation = w.head.Generation
		w.refs = append(w.refs, ref)
		if ref.kind == kindItems {
			w.head.Items += int64(ref.count)
		} else {
			w.head.Tombstones += int64(ref.count)
		}
	}
}

const hashLen = 8

func appendHashes(dst []byte, hashes []hash.Hash) []byte {
	for _, h := range hashes {
		dst = le.AppendUint64(dst, uint64(h))
	}
	return dst
}

func decodeHashes(dst []hash.Hash, b []byte) []hash.Hash {
	for ; len(b) >= hashLen; b = b[hashLen:] {
		dst = append(dst, hash.Hash(le.Uint64(b)))
	}
	return dst
}
