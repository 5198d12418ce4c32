// A second implementation for test_go.py: Go's sumdb packages check our work, and write their own.
package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http/httptest"
	"os"

	"golang.org/x/mod/module"
	"golang.org/x/mod/sumdb"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

type Claim struct {
	Position int64
	Data     []byte // an entry, or an old root
	Hashes   []tlog.Hash
}

type Log struct {
	Key, PrivateKey     string
	Checkpoint          []byte
	Presence, Extension []Claim
	Files               map[string][]byte
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// Tiles are read from our files, so Go also authenticates those.
func (log Log) Height() int                     { return 8 }
func (log Log) SaveTiles([]tlog.Tile, [][]byte) {}
func (log Log) ReadTiles(tiles []tlog.Tile) (data [][]byte, err error) {
	for _, tile := range tiles {
		data = append(data, log.Files["tile/"+tile.Path()[len("tile/8/"):]])
	}
	return
}

func verify(log Log) {
	signed := must(note.Open(log.Checkpoint, note.VerifierList(must(note.NewVerifier(log.Key)))))
	again := must(note.Sign(&note.Note{Text: signed.Text}, must(note.NewSigner(log.PrivateKey))))
	if !bytes.HasPrefix(log.Checkpoint, again) {
		check(fmt.Errorf("the private key signs differently here"))
	}
	// ParseTree knows only one origin.
	_, rest, _ := bytes.Cut([]byte(signed.Text), []byte("\n"))
	tree := must(tlog.ParseTree(append([]byte("go.sum database tree\n"), rest...)))
	for _, c := range log.Presence {
		check(tlog.CheckRecord(c.Hashes, tree.N, tree.Hash, c.Position, tlog.RecordHash(c.Data)))
		proof := must(tlog.ProveRecord(tree.N, c.Position, tlog.TileHashReader(tree, log)))
		check(tlog.CheckRecord(proof, tree.N, tree.Hash, c.Position, tlog.RecordHash(c.Data)))
	}
	for _, c := range log.Extension {
		check(tlog.CheckTree(c.Hashes, tree.N, tree.Hash, c.Position, *(*tlog.Hash)(c.Data)))
	}
}

// Runs Go's own checksum database server in memory, and keeps what it serves.
func produce(size int64) (log Log) {
	var err error
	log.PrivateKey, log.Key, err = note.GenerateKey(rand.Reader, "sum.example.com")
	check(err)
	record := func(path, version string) ([]byte, error) {
		return []byte(fmt.Sprintf("%s %s h1:a\n%s %s/go.mod h1:b\n", path, version, path, version)), nil
	}
	ctx, ops := context.Background(), sumdb.NewTestServer(log.PrivateKey, record)
	var stored []tlog.Hash
	reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, index := range indexes {
			hashes = append(hashes, stored[index])
		}
		return
	})
	for n := int64(0); n < size; n++ {
		must(ops.Lookup(ctx, module.Version{Path: "example.com/m", Version: fmt.Sprintf("v1.0.%d", n)}))
		entry := must(ops.ReadRecords(ctx, n, 1))[0]
		stored = append(stored, must(tlog.StoredHashes(n, entry, reader))...)
	}
	for n := int64(0); n < size; n++ {
		entry, root := must(ops.ReadRecords(ctx, n, 1))[0], must(tlog.TreeHash(n+1, reader))
		log.Presence = append(log.Presence, Claim{n, entry, must(tlog.ProveRecord(size, n, reader))})
		log.Extension = append(log.Extension, Claim{n + 1, root[:], must(tlog.ProveTree(size, n+1, reader))})
	}
	paths := []string{"latest"}
	for _, tile := range tlog.NewTiles(8, 0, size) {
		paths = append(paths, tile.Path())
		if tile.L == 0 {
			tile.L = -1
			paths = append(paths, tile.Path())
		}
	}
	log.Files = map[string][]byte{}
	for _, path := range paths {
		answer := httptest.NewRecorder()
		sumdb.NewServer(ops).ServeHTTP(answer, httptest.NewRequest("GET", "/"+path, nil))
		log.Files[path] = answer.Body.Bytes()
	}
	return
}

func main() {
	if os.Args[1] == "produce" {
		check(json.NewEncoder(os.Stdout).Encode(produce(600)))
		return
	}
	var log Log
	check(json.NewDecoder(os.Stdin).Decode(&log))
	verify(log)
}
