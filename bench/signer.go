//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nandad/nandad/bench/internal/child"
)

// signMode, as the first argument, makes this program do nothing but sign.
const signMode = "sign-rsa"

// printSigningRate makes RS256 signatures on every core that it has.
func printSigningRate(length string) error {
	duration, err := time.ParseDuration(length)
	if err != nil {
		return err
	}
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return err
	}
	rate, err := repeat(context.Background(), runtime.NumCPU(), duration, func(context.Context, int) error {
		_, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, make([]byte, sha256.Size))
		return err
	})
	fmt.Print(rate)
	return err
}

// signingRate returns how many signatures the cores make in a second.
func (b *bench) signingRate(ctx context.Context, cores []int) (float64, error) {
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	var output bytes.Buffer
	if err := (child.Command{Args: []string{self, signMode, b.roundTime.String()}, Cores: cores, Stdout: &output}).Run(ctx); err != nil {
		return 0, err
	}
	return strconv.ParseFloat(output.String(), 64)
}

// repeat has each worker call work for a length of time, and returns the calls a
// second.
func repeat(ctx context.Context, workers int, length time.Duration, work func(ctx context.Context, worker int) error) (float64, error) {
	var calls atomic.Int64
	start := time.Now()
	err := inParallel(ctx, workers, workers, func(ctx context.Context, worker int) error {
		for ; time.Since(start) < length; calls.Add(1) {
			if err := work(ctx, worker); err != nil {
				return err
			}
		}
		return nil
	})
	return float64(calls.Load()) / time.Since(start).Seconds(), err
}
