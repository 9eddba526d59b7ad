package importer

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
)

// A scratch is a temporary file that is written and then read once.
type scratch struct {
	file   *os.File
	writer *bufio.Writer
}

func newScratch() (*scratch, error) {
	file, err := os.CreateTemp("", "nandad-import-")
	if err != nil {
		return nil, scratchError(err)
	}
	// Unlinked at once, it cannot outlive the process. Where that is not
	// possible, close removes it.
	_ = os.Remove(file.Name())
	return &scratch{file, bufio.NewWriterSize(file, 32<<10)}, nil
}

func (s *scratch) Write(p []byte) (int, error) {
	n, err := s.writer.Write(p)
	return n, scratchError(err)
}

func (s *scratch) rewind() (*bufio.Reader, error) {
	if err := s.writer.Flush(); err != nil {
		return nil, scratchError(err)
	}
	_, err := s.file.Seek(0, io.SeekStart)
	return bufio.NewReader(s.file), scratchError(err)
}

func (s *scratch) close() {
	s.file.Close()
	os.Remove(s.file.Name())
}

func scratchError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("temporary file (TMPDIR moves it): %w", err)
}

// A spool keeps batches between the passes, so that what is written is what
// was checked, even if the file changes or was a pipe.
type spool struct{ *scratch }

func newSpool() (*spool, error) {
	file, err := newScratch()
	return &spool{file}, err
}

func (s *spool) add(b batch) error { return json.NewEncoder(s).Encode(b) }

// replay returns a function that gives each batch in turn, then io.EOF.
func (s *spool) replay() (func() (batch, error), error) {
	reader, err := s.rewind()
	decoder := json.NewDecoder(reader)
	return func() (b batch, err error) {
		if err := decoder.Decode(&b); err != nil {
			return batch{}, err
		}
		return b, nil
	}, err
}
