package zone

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"github.com/nandad/nandad/zone/internal/keyfile"
	"github.com/nandad/nandad/zone/internal/store"
)

// Secret returns a file of the data folder that only its owner may read. The
// first time, it is filled by create unless it is there already; from then on
// its absence is an error. That first call must not be made within a Tx.
func (r *Registry) Secret(name string, create func() ([]byte, error)) ([]byte, error) {
	path := filepath.Join(r.settings.Data, name)
	if slices.Contains(r.keys.get().secrets, name) && (!r.edge || r.forEdges(name)) {
		return keyfile.ReadSecret(path)
	}
	content, err := keyfile.ReadSecret(path)
	if !exists(path) {
		content, err = create()
	}
	if err != nil {
		return nil, err
	}
	if r.requests == nil { // the folder is only being checked
		return content, nil
	}
	if r.edge { // its own, which no other node knows
		return content, keyfile.Write(path, content, keyfile.Secret)
	}
	err = r.submit(context.Background(), &request{decide: func(g *group) error {
		if k := g.editKeys(); !slices.Contains(k.secrets, name) {
			k.secrets = append(slices.Clone(k.secrets), name)
			g.files = append(g.files, store.File{Name: name, Content: content})
		}
		return nil
	}})
	if err != nil {
		return nil, err
	}
	return keyfile.ReadSecret(path)
}

// ShareSecret gives the other nodes of a cluster a Secret whose file the operator
// has changed on this one.
func (r *Registry) ShareSecret(name string) error {
	if r.cluster == nil {
		return nil
	}
	return r.eventually(func() error {
		return r.submit(context.Background(), &request{decide: func(g *group) error {
			content, err := keyfile.ReadSecret(filepath.Join(r.settings.Data, name))
			k, digest := g.editKeys(), r.cluster.Digest(content)
			if err == nil && k.shared[name] != digest {
				shared := map[string]string{}
				maps.Copy(shared, k.shared)
				shared[name], k.shared = digest, shared
				g.files = append(g.files, store.File{Name: name, Content: content})
			}
			return err
		}})
	})
}

// writeFiles comes before the commit that names them, so that a crash leaves at
// worst a file that nothing uses.
func writeFiles(dir string, files []store.File) error {
	for _, file := range files {
		if !filepath.IsLocal(file.Name) {
			return fmt.Errorf("%q is not a file of the data folder", file.Name)
		}
		if err := keyfile.Write(filepath.Join(dir, file.Name), file.Content, keyfile.Secret); err != nil {
			return err
		}
	}
	return nil
}
