package server

import (
	"errors"
	"reflect"
	"slices"

	"github.com/nandad/nandad/conf"
)

// A preparer does all of a reload that can fail, and returns the rest.
type preparer func(*conf.Settings) (apply func(), err error)

// always is the preparer of a part that takes any settings that pass Check.
func always(reload func(*conf.Settings)) preparer {
	return func(settings *conf.Settings) (func(), error) { return func() { reload(settings) }, nil }
}

// onReload has a part follow the named settings. Every part that reads one of them
// must do so.
func (s *Server) onReload(prepare preparer, settings ...string) {
	s.preparers, s.reloadable = append(s.preparers, prepare), append(s.reloadable, settings...)
}

// Reload applies those of the settings that can change while the daemon runs, and
// reads the files that they name again. It logs which have changed, and which of
// those wait for a restart. After an error nothing has changed.
//
// The log's level is left to whoever made the logger.
func (s *Server) Reload(settings conf.Settings) error {
	if err := settings.Check(); err != nil {
		return err
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.closing {
		return errors.New("the daemon has been closed")
	}
	next, reloadable := s.given, s.reloadable
	// A daemon with no certificate of the operator's has nobody watching for one.
	if next.HTTPS.CertificateFile != "" && settings.HTTPS.CertificateFile != "" {
		reloadable = append(slices.Clip(reloadable), "https.certificate_file", "https.key_file")
	}
	var applied, waiting []string
	compare("", reflect.ValueOf(&next).Elem(), reflect.ValueOf(settings), func(name string, held, wanted reflect.Value) {
		if slices.Contains(reloadable, name) {
			held.Set(wanted)
			applied = append(applied, name)
		} else {
			waiting = append(waiting, name)
		}
	})
	var withheld []string
	next.Transfers, withheld = withholdKeys(next.Transfers, next.Views, settings.Views)

	steps := make([]func(), len(s.preparers))
	for i, prepare := range s.preparers {
		var err error
		if steps[i], err = prepare(&next); err != nil {
			return err
		}
	}
	for _, apply := range steps {
		apply()
	}
	if s.given = next; len(waiting) > 0 {
		s.log.Warn("some changed settings need a restart", "settings", waiting)
	}
	if len(withheld) > 0 {
		s.log.Warn("keys that have left their view are refused until a restart", "keys", withheld)
	}
	s.log.Info("reloaded", "changed", applied)
	return nil
}

// compare calls differs for each setting that does, with its name in the file. A
// list of tables is one setting. So a new setting needs a restart, and is said to,
// until a part follows it.
func compare(prefix string, held, wanted reflect.Value, differs func(name string, held, wanted reflect.Value)) {
	for i := range held.NumField() {
		name, a, b := prefix+held.Type().Field(i).Tag.Get("toml"), held.Field(i), wanted.Field(i)
		switch {
		case a.Kind() == reflect.Struct:
			compare(name+".", a, b, differs)
		case a.Kind() == reflect.Slice && a.Len()+b.Len() == 0:
		case !reflect.DeepEqual(a.Interface(), b.Interface()):
			differs(name, a, b)
		}
	}
}
