// Package ordeal holds the tests that try to make the service lose something: seeded
// simulations, and the real binary under kills, a full disk and damaged files. They
// are brief unless LAMPLIGHTER_LONG is set.
package ordeal
