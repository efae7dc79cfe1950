// Pagecache is a web service that caches slow pages, and keeps them across a deploy.
//
// On SIGHUP it starts its program file again, and the new process inherits the listening socket.
// The old process finishes its requests and closes the cache. The new one then opens the cache and
// begins to accept. In between, new connections wait in the socket's queue, so none is refused.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/cloudflare/tableflip"

	"github.com/warmcached/warmcached"
)

func main() {
	address := flag.String("listen", "127.0.0.1:8080", "the address to serve on")
	cacheFile := flag.String("cache", "/dev/shm/pagecache", "the cache's file")
	flag.Parse()
	log.SetFlags(0)
	log.SetPrefix(fmt.Sprintf("process %d: ", os.Getpid()))
	if err := run(*address, *cacheFile); err != nil {
		log.Fatal(err)
	}
}

func run(address, cacheFile string) error {
	upgrader, err := tableflip.New(tableflip.Options{})
	if err != nil {
		return err
	}
	defer upgrader.Stop()
	handleSignals(upgrader)

	listener, err := upgrader.Listen("tcp", address) // The old process's socket, if there is one.
	if err != nil {
		return err
	}
	// Ready makes the old process stop. It must come first: that process still has the cache.
	if err := upgrader.Ready(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	cache, err := warmcached.OpenContext(ctx, cacheFile, &warmcached.Options{Size: 32 << 20})
	if err != nil {
		return err
	}
	log.Printf("serving on %s with %d cached pages", listener.Addr(), cache.Stats().Items)

	err = serve(listener, site{warmcached.NewTyped[Page](cache, nil)}, upgrader.Exit())
	log.Printf("stopping after %d loads", cache.Stats().Loads)
	return errors.Join(err, cache.Close())
}

// handleSignals has SIGHUP start a new process, and SIGINT and SIGTERM stop this one.
func handleSignals(upgrader *tableflip.Upgrader) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM)
	go func() {
		for <-signals == syscall.SIGHUP {
			if err := upgrader.Upgrade(); err != nil {
				log.Printf("not replaced: %v", err)
			}
		}
		upgrader.Stop()
	}()
}

// serve answers requests until stop is closed, and returns when its last connection has ended.
// It does not use Server.Shutdown, which drops a request that it has accepted but not yet read.
func serve(listener net.Listener, handler http.Handler, stop <-chan struct{}) error {
	var connections sync.WaitGroup
	server := &http.Server{
		Handler: handler,
		// These limit how long a slow client can delay the next process.
		ReadTimeout: 2 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: time.Minute,
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				connections.Add(1)
			case http.StateClosed, http.StateHijacked:
				connections.Done()
			}
		},
	}
	go func() {
		<-stop
		listener.Close()
	}()
	err := server.Serve(listener)
	server.SetKeepAlivesEnabled(false) // Closes idle connections, and the others after their answer.
	connections.Wait()
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}
