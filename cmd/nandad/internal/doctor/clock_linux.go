package doctor

import "golang.org/x/sys/unix"

// clockDrifts only reads the kernel's state, since no mode is set.
func clockDrifts() bool {
	state, err := unix.Adjtimex(new(unix.Timex))
	return err == nil && state == unix.TIME_ERROR
}
