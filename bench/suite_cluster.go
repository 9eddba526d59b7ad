//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/bench/internal/child"
	"github.com/nandad/nandad/bench/internal/report"
)

const (
	clusterNode = "cluster node"
	// singleWriters each wait for one write before the next, on every node.
	singleWriters = 32
)

// cluster moves the agents into a cluster of three NATS servers and three nodes,
// which all share this machine's two cores and its disk.
func (b *bench) cluster(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	data, err := b.dataset(ctx)
	if err != nil {
		return err
	}
	urls, err := b.startNATS(ctx)
	if err != nil {
		return err
	}
	folder, err := b.copyOf(ctx, data, "cluster")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	settings := fmt.Sprintf("[cluster]\nnats_url = %q\nkey_file = %q\n", urls, filepath.Join(folder, "cluster.key"))
	first, err := b.newNandad(folder, settings)
	if err != nil {
		return err
	}
	began := time.Now()
	found := child.Command{Args: []string{b.binary, "cluster", "init", "--config", configFile, "--data", folder}, Cores: b.bothCores(), Dir: first.dir}
	if err := found.Run(ctx); err != nil {
		return err
	}
	moves := report.NewTable("Moving "+b.agents.String(), "", "seconds")
	moves.AddFigures("into a cluster", time.Since(began).Seconds())
	if err := b.clusterQueries(ctx, data, first); err != nil {
		return err
	}
	nodes := []*server{first}
	for len(nodes) < 3 {
		s, err := b.newNandad(filepath.Join(first.dir, fmt.Sprint("node", len(nodes))), settings)
		if began = time.Now(); err == nil {
			err = b.startUnpinned(ctx, s)
		}
		if err != nil {
			return err
		}
		moves.AddFigures("to a new node", time.Since(began).Seconds())
		nodes = append(nodes, s)
	}
	fmt.Println(moves)
	for _, s := range nodes {
		if err := s.awaitQuiet(ctx); err != nil {
			return err
		}
	}
	err = b.measureSpread(ctx, spreading{
		title: "on the other nodes of a cluster", label: "Cluster", limit: 50, first: agent(b.agents), servers: nodes,
	})
	if err != nil {
		return err
	}
	return b.clusterWrites(ctx, nodes)
}

// startNATS returns the servers' URLs. They sync as conf/nats-server.conf has them
// do, and have no TLS.
func (b *bench) startNATS(ctx context.Context) (string, error) {
	program, err := exec.CommandContext(ctx, "go", "tool", "-n", "nats-server").Output()
	if err != nil {
		return "", fmt.Errorf("building nats-server: %w", err)
	}
	var routes [3]netip.AddrPort
	for i := range routes {
		if routes[i], err = freePort(); err != nil {
			return "", err
		}
	}
	var urls []string
	for i := range routes {
		s, err := b.newServer("nats")
		if err != nil {
			return "", err
		}
		config := fmt.Sprintf("server_name: n%d\nlisten: %q\njetstream {store_dir: store, sync_interval: always}\n"+
			"cluster {name: bench, listen: %q, routes: [\"nats://%s\", \"nats://%s\"]}\n", i, s.addr, routes[i], routes[(i+1)%3], routes[(i+2)%3])
		if err := s.configure(config, strings.TrimSpace(string(program)), "-c", configFile); err != nil {
			return "", err
		}
		if err := s.launch(ctx, b.bothCores()...); err != nil {
			return "", err
		}
		urls = append(urls, "nats://"+s.addr.String())
	}
	time.Sleep(3 * time.Second) // keeps their first election out of the timings
	return strings.Join(urls, ","), nil
}

// clusterQueries leaves the node running on both cores.
func (b *bench) clusterQueries(ctx context.Context, data *dataset, node *server) error {
	single, err := b.newNandad(data.registry, "")
	if err != nil {
		return err
	}
	uniform := workload{agents: b.agents}
	if err := b.bringUp(ctx, []*server{single, node}, uniform); err != nil {
		return err
	}
	c, err := b.compare(ctx, "Queries to a cluster's node", []trial{{label: nandadName, server: single, workload: uniform}, {label: clusterNode, server: node, workload: uniform}})
	if err != nil {
		return err
	}
	b.judge(report.AtLeast("Queries per CPU-second on a cluster's node ÷ a single one", 1/c.leadOver(clusterNode), 0.95))
	single.process.Stop()
	node.process.Stop()
	return b.startUnpinned(ctx, node)
}

// clusterWrites reads each load's updates back from a node that did not take them.
func (b *bench) clusterWrites(ctx context.Context, nodes []*server) error {
	table := report.NewTable("Durable updates in the cluster", "", "updates/s")
	for _, load := range []struct {
		name                 string
		nodes, size, writers int
	}{
		{"one at a time", 1, 1, 1},
		{fmt.Sprint(singleWriters, " writers on each node"), len(nodes), 1, singleWriters},
		{"batches on one node", 1, fullBatch, fullWriters},
	} {
		log.Printf("cluster: updating, %s", load.name)
		updaters, began := make([]*updater, load.nodes), time.Now()
		var writing errgroup.Group
		for i := range updaters {
			registry, err := nodes[i].admin()
			if err != nil {
				return err
			}
			defer registry.Close()
			updaters[i] = b.newUpdater(registry)
			if i > 0 { // one memory of what is latest
				updaters[i].updates = updaters[0].updates
			}
			writing.Go(func() error { return updaters[i].saturate(ctx, load.size, load.writers, b.updateTime/2) })
		}
		if err := writing.Wait(); err != nil {
			return err
		}
		table.AddFigures(load.name, float64(updaters[0].acknowledged)/time.Since(began).Seconds())
		reader := nodes[len(nodes)-1]
		if err := reader.awaitQuiet(ctx); err != nil {
			return err
		}
		if missing, err := updaters[0].verify(reader); err != nil || missing > 0 {
			return errors.Join(err, noneMissing(missing))
		}
	}
	fmt.Println(table)
	return nil
}
