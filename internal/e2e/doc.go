// Package e2e tests the whole service from outside: the real store in a temporary
// folder, real sockets on loopback, and devices that speak real OSLP.
package e2e
