package loop

// GrowStack gives a new goroutine the stack that signing and dialling need. Grown at
// once, while it is empty, it is not copied three times over from deep within them.
func GrowStack() { reserve(false) }

// reserve has a large frame, and is never asked to spend time on clearing it.
//
//go:noinline
func reserve(touch bool) {
	if touch {
		var room [12 << 10]byte
		keep(room[:])
	}
}

//go:noinline
func keep([]byte) {}
