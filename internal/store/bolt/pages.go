package bolt

import (
	"encoding/binary"
	"fmt"
	"os"

	"go.etcd.io/bbolt"
)

// The parts of bbolt's file format that lead from one page to another.
const (
	headerSize, elementSize = 16, 16
	branchPage, leafPage    = 1, 2
	bucketElement           = 1
	bucketHeaderSize        = 16
	freelistAt, txAt        = 48, 64 // within a meta page
)

// A pageWalk follows every pointer in the file with bounds checks. bbolt follows
// them blindly, and some wild ones end the process in ways that cannot be caught.
type pageWalk struct {
	file *os.File
	size uint64
	seen []bool
}

func walkPages(tx *bbolt.Tx) error {
	file, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer file.Close()
	w := pageWalk{file: file, size: uint64(tx.DB().Info().PageSize)}
	w.seen = make([]bool, uint64(tx.Size())/w.size)
	for id := range uint64(2) {
		if page, err := w.read(id); err == nil && binary.NativeEndian.Uint64(page[txAt:]) == uint64(tx.ID()) {
			if _, err := w.read(binary.NativeEndian.Uint64(page[freelistAt:])); err != nil {
				return err
			}
		}
	}
	return w.visit(uint64(tx.Cursor().Bucket().Root()))
}

// read returns a page with its overflow, unless any of that has been met before.
func (w *pageWalk) read(id uint64) ([]byte, error) {
	var header [headerSize]byte
	if id >= uint64(len(w.seen)) {
		return nil, fmt.Errorf("page %d is beyond its end", id)
	} else if _, err := w.file.ReadAt(header[:], int64(id*w.size)); err != nil {
		return nil, err
	}
	end := id + 1 + uint64(binary.NativeEndian.Uint32(header[12:]))
	for n := id; n < end; n++ {
		if n >= uint64(len(w.seen)) || w.seen[n] {
			return nil, fmt.Errorf("page %d overlaps another, or the end", id)
		}
		w.seen[n] = true
	}
	page := make([]byte, (end-id)*w.size)
	_, err := w.file.ReadAt(page, int64(id*w.size))
	return page, err
}

func (w *pageWalk) visit(id uint64) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	return w.elements(id, page)
}

func (w *pageWalk) elements(id uint64, page []byte) (err error) {
	order, malformed := binary.NativeEndian, func() error { return fmt.Errorf("page %d is malformed", id) }
	if len(page) < headerSize {
		return malformed()
	}
	kind, count := order.Uint16(page[8:]), int(order.Uint16(page[10:]))
	if kind != branchPage && kind != leafPage || headerSize+count*elementSize > len(page) {
		return malformed()
	}
	for i := 0; i < count && err == nil; i++ {
		e := page[headerSize+i*elementSize:]
		word := func(n int) uint64 { return uint64(order.Uint32(e[4*n:])) }
		switch value := word(1) + word(2); {
		case kind == branchPage && word(0)+word(1) <= uint64(len(e)):
			err = w.visit(order.Uint64(e[8:]))
		case kind == branchPage, value+word(3) > uint64(len(e)), word(0) == bucketElement && word(3) < bucketHeaderSize:
			err = malformed()
		case word(0) != bucketElement:
		case order.Uint64(e[value:]) != 0:
			err = w.visit(order.Uint64(e[value:]))
		default: // a small bucket has its page within its value
			err = w.elements(id, e[value+bucketHeaderSize:value+word(3)])
		}
	}
	return err
}
