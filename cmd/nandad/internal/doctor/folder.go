package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

const (
	database = "nandad.db"
	// leastRoom is a few of the steps in which the database grows.
	leastRoom = 64 << 20
	setClock  = "set the clock, and keep it right with NTP: signatures, tokens and status lists all go by it"
)

// checkFolder reports whether there is a database to look at.
func (v *visit) checkFolder() bool {
	db, err := os.Stat(filepath.Join(v.Folder, database))
	keys, keysErr := os.ReadDir(filepath.Join(v.Folder, "keys"))
	switch {
	case errors.Is(err, fs.ErrNotExist) && len(keys) > 0:
		v.add("folder", Problem, v.Folder+" has keys but no "+database, "move it aside and run `nandad restore-backup`")
		return false
	case errors.Is(err, fs.ErrNotExist):
		v.add("folder", Warning, v.Folder+" holds no registry yet", "the first `nandad serve` makes one; if there is one elsewhere, name it with --data or --config")
		return false
	case err != nil || errors.Is(keysErr, fs.ErrPermission):
		v.add("folder", Problem, cmp.Or(err, keysErr).Error(), "run this as the daemon's user")
		return false
	case len(keys) == 0:
		v.add("folder", Problem, v.Folder+" has a database but no keys", "move it aside and run `nandad restore-backup`")
		return true
	}
	// What each file's mode must not have.
	forbidden := map[string]fs.FileMode{".": 0o022, "keys": 0o022, "ca.pem": 0o022, "trust-anchor": 0o022, database: 0o077, "admin.token": 0o077, "cluster.key": 0o077}
	for _, key := range keys {
		forbidden[filepath.Join("keys", key.Name())] = 0o077
	}
	before := len(v.findings)
	for _, name := range slices.Sorted(maps.Keys(forbidden)) {
		v.checkFile(filepath.Join(v.Folder, name), forbidden[name], owner(db))
	}
	if len(v.findings) == before {
		v.ok("permissions", "only the daemon's user can read the database and the keys")
	}
	return true
}

func owner(info fs.FileInfo) uint32 { return info.Sys().(*syscall.Stat_t).Uid }

func (v *visit) checkFile(path string, forbidden fs.FileMode, user uint32) {
	info, err := os.Stat(path)
	if err != nil { // which files a registry must have is for `nandad check` to say
		return
	}
	if mode := info.Mode().Perm(); mode&forbidden != 0 {
		v.add("permissions", Problem, fmt.Sprintf("%s is open to other users (mode %04o)", path, mode), fmt.Sprintf("run chmod %o on it", mode&^forbidden))
	}
	if owner(info) != user && !info.IsDir() {
		v.add("permissions", Problem, fmt.Sprintf("%s belongs to user %d, and the database to user %d", path, owner(info), user), "give the whole folder to the daemon's user with chown -R")
	}
}

func (v *visit) checkDisk() {
	var disk syscall.Statfs_t
	db, err := os.Stat(filepath.Join(v.Folder, database))
	if err = cmp.Or(err, syscall.Statfs(v.Folder, &disk)); err != nil {
		v.add("disk", Warning, err.Error(), "look at it with df")
		return
	}
	v.judgeDisk(int64(disk.Bavail)*int64(disk.Bsize), db.Size()) //nolint:unconvert // the type differs between systems
}

func (v *visit) judgeDisk(free, used int64) {
	detail := fmt.Sprintf("%d MiB are free, and the database takes %d MiB", free>>20, used>>20)
	switch {
	case free < leastRoom:
		v.add("disk", Problem, detail, "make room: on a full disk DNS goes on, but writes and renewals stop")
	case free < used:
		v.add("disk", Warning, detail, "make room: `nandad compact` and a cluster's snapshot each need a second copy")
	default:
		v.ok("disk", detail)
	}
}

// checkOwnClock asks no time server, and so finds only what this machine can know.
func (v *visit) checkOwnClock() {
	db, err := os.Stat(filepath.Join(v.Folder, database))
	switch {
	case err == nil && db.ModTime().Sub(v.Now()) > time.Minute:
		v.add("clock", Problem, fmt.Sprintf("the database was last written %s from now, so the clock has gone back", span(db.ModTime().Sub(v.Now()))), setClock)
	case clockDrifts():
		v.add("clock", Warning, "the kernel says that nothing keeps this machine's clock right", "run an NTP client, such as chrony or systemd-timesyncd")
	default:
		v.ok("clock", "it is not behind the database")
	}
}
