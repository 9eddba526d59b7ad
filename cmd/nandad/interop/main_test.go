//go:build interop && linux

// Package interop tests the nandad binary against other people's programs. Run
// it with `make interop`.
//
// The tests run in network and mount namespaces of their own, with loopback as
// the only interface, so no resolver that they start can reach the real DNS.
package interop

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

const (
	repository = "../../.."
	// binaryVariable is set only for the run inside the namespaces.
	binaryVariable = "NANDAD_INTEROP_BINARY"
)

var nandad = os.Getenv(binaryVariable)

func TestMain(m *testing.M) {
	var err error
	if nandad == "" {
		err = buildAndRunConfined()
	} else if err = prepareNamespaces(); err == nil {
		m.Run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func inCI() bool { return os.Getenv("CI") == "true" }

func buildAndRunConfined() error {
	// Debian keeps servers in sbin, which a user's PATH lacks.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"); err != nil {
		return err
	}
	if _, err := exec.LookPath("ip"); err != nil {
		return skipAll(err)
	}
	dir, err := os.MkdirTemp("", "nandad-interop")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	// Built as by the Makefile, which fills the caches for `make run`.
	binary := filepath.Join(dir, "nandad")
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", dir, "..", "github.com/nats-io/nats-server/v2")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building nandad: %w\n%s", err, output)
	}
	if err := installJose(dir); err != nil {
		return err
	}

	// The tests mostly wait, so more of them run at once than there are cores.
	tests := exec.Command(os.Args[0], append([]string{"-test.parallel=8"}, os.Args[1:]...)...)
	tests.Env = append(os.Environ(), binaryVariable+"="+binary, "NANDAD_TOKEN=", "GOGC=")
	tests.Stdout, tests.Stderr = os.Stdout, os.Stderr
	tests.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if os.Getuid() != 0 {
		tests.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		tests.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		tests.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	if err := tests.Start(); err != nil {
		return skipAll(fmt.Errorf("cannot make namespaces: %w", err))
	}
	return tests.Wait()
}

func skipAll(reason error) error {
	if inCI() {
		return reason
	}
	fmt.Println("SKIP: every interop test:", reason)
	return nil
}

func prepareNamespaces() error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
		return errors.New("this is not a new network namespace: unset " + binaryVariable)
	}
	if err := syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("making mounts private: %w", err)
	}
	if output, err := exec.Command("ip", "link", "set", "lo", "up").CombinedOutput(); err != nil {
		return fmt.Errorf("bringing loopback up: %w: %s", err, output)
	}
	return nil
}
