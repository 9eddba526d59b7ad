//go:build interop && linux

package interop

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A clone is a folder in which `make build` has been run.
type clone struct {
	t   *testing.T
	dir string
	// exports are the commands so far that set a variable.
	exports string
}

// makeRun runs the Makefile's own recipe, on the default ports.
func (c *clone) makeRun() *process {
	recipe := regexp.MustCompile(`(?m)^run: build\n\t(.*)`).FindStringSubmatch(readFile(c.t, filepath.Join(repository, "Makefile")))
	if recipe == nil {
		c.t.Fatal("the Makefile has no recipe for run")
	}
	daemon := start(c.t, "sh", "-c", `cd "$0" && exec `+recipe[1], c.dir)
	daemon.await("nandad is ready")
	return daemon
}

// paste runs each line, and returns what they printed. Only one with the comment
// "fails" may fail, and it must.
func (c *clone) paste(lines string) (all string) {
	c.t.Helper()
	for line := range strings.Lines(lines) {
		if strings.HasPrefix(strings.TrimSpace(line), "export ") {
			c.exports += line
			continue
		}
		output, err := try(c.t, "sh", "-ec", "cd \"$0\"\n"+c.exports+line, c.dir)
		if c.t.Logf("$ %s%s", line, output); (err != nil) != strings.Contains(line, "# fails") {
			c.t.Fatalf("that ended with the error %v", err)
		}
		all += output
	}
	return all
}

func TestInteropReadme(t *testing.T) {
	t.Parallel()
	need(t, "dig")
	c := &clone{t: t, dir: t.TempDir()}
	check(t, os.Mkdir(filepath.Join(c.dir, "bin"), 0o700))
	check(t, os.Symlink(nandad, filepath.Join(c.dir, "bin", "nandad")))
	firstScreen, _, _ := strings.Cut(readFile(t, filepath.Join(repository, "README.md")), "\n## ")
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(firstScreen, -1)
	if len(blocks) < 3 || blocks[0][1] != "make run\n" {
		t.Fatalf("the README should start with `make run`, a tour and more, and has %q", blocks)
	}
	tour := blocks[1][1]
	wanted := []string{"v=nanda1 name=urn:agent:demo:greeter", "/greeter/jp", "urn:agent:demo:caller", "says that it is revoked"}

	daemon := c.makeRun()
	expect(t, c.paste(tour), wanted...)
	for _, block := range blocks[2:] {
		c.paste(block[1])
	}
	daemon.until("finds an endpoint down", func() bool {
		return strings.Contains(run(t, nandad, "endpoints", "@demo:counter", "--data", filepath.Join(c.dir, "data")), "unhealthy")
	})
	expect(t, c.paste(example(t, "demo.md", "More to try", "sh")), "words: 3", "suspended")
	daemon.stop()
	expect(t, daemon.log(), "!WARN", "!ERROR")

	// A second run keeps the revocation, and its own advice works.
	daemon = c.makeRun()
	advice := regexp.MustCompile("`(.*purge.*)`").FindStringSubmatch(daemon.await("greeter.demo.agent is revoked.*"))
	expect(t, c.paste(daemon.await(`(?m)(^  .*\n)+`)), "name=urn:agent:demo:counter", "words: 0")
	c.paste(advice[1] + "\n")
	daemon.stop()

	c.makeRun()
	expect(t, c.paste(tour), wanted...)
}
