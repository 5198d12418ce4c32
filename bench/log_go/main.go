// Go's sumdb/tlog at the jobs of bench/log_memory.py, which sends one job's name a line.
// Each answer is the job's CPU time in seconds, and the tree's root.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/mod/sumdb/tlog"
)

type store []tlog.Hash

func (s *store) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	hashes := make([]tlog.Hash, len(indexes))
	for at, index := range indexes {
		hashes[at] = (*s)[index]
	}
	return hashes, nil
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func cpuSeconds() float64 {
	var usage syscall.Rusage
	must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9
}

func main() {
	lines := bufio.NewReader(os.Stdin)
	var task struct {
		Size    int64
		Indexes []int64
	}
	must(0, json.Unmarshal(must(lines.ReadBytes('\n')), &task))
	entries := make([][]byte, task.Size)
	for n := range entries {
		entries[n] = []byte(fmt.Sprintf("%064d", n))
	}
	var tree store
	var root tlog.Hash
	proofs := make([]tlog.RecordProof, len(task.Indexes))
	jobs := map[string]func(){
		"build\n": func() {
			tree = make(store, 0, tlog.StoredHashCount(task.Size))
			for n, entry := range entries {
				tree = append(tree, must(tlog.StoredHashes(int64(n), entry, &tree))...)
			}
			root = must(tlog.TreeHash(task.Size, &tree))
		},
		"prove\n": func() {
			for at, index := range task.Indexes {
				proofs[at] = must(tlog.ProveRecord(task.Size, index, &tree))
			}
		},
		"check\n": func() {
			for at, index := range task.Indexes {
				leaf := tlog.RecordHash(entries[index])
				must(0, tlog.CheckRecord(proofs[at], task.Size, root, index, leaf))
			}
		},
	}
	for name, err := lines.ReadString('\n'); err == nil; name, err = lines.ReadString('\n') {
		runtime.GC()
		began := cpuSeconds()
		jobs[name]()
		fmt.Printf("%f %x %s\n", cpuSeconds()-began, root[:], runtime.Version())
	}
}
