package record

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// bbolt does not notice a changed bit in a value, and it could be a device's key
// or a token's role. So each record ends in its CRC-32C.
var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var errDamaged = store.Damaged(errors.New("a record is missing or has changed"))

// Seal adds the checksum of the record that is data[start:].
func Seal(data []byte, start int) []byte {
	return binary.BigEndian.AppendUint32(data, crc32.Checksum(data[start:], castagnoli))
}

// Unseal returns a record without its checksum, if that is right.
func Unseal(data []byte) ([]byte, error) {
	end := len(data) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(data[end:]) != crc32.Checksum(data[:end], castagnoli) {
		return nil, errDamaged
	}
	return data[:end], nil
}
