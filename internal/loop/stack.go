package loop

// GrowStack gives a new goroutine the stack that signing and dialling need. Grown at
// once, while it is empty, it is not copied three times over from deep within them.
//
//go:noinline
func GrowStack() {
	var room [12 << 10]byte
	keep(room[:])
}

//go:noinline
func keep([]byte) {}
