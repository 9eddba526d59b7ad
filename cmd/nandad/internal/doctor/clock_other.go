//go:build !linux

package doctor

func clockDrifts() bool { return false }
