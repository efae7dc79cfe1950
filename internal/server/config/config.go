// Package config turns the command line, WARMCACHED_* variables and a file in
// the form of Debian's memcached.conf into one validated Config.
//
// The command line beats the environment, which beats the file. Within one of
// them the last value wins, except that -l and -v add up. The -o options of all
// three apply, in that order of precedence.
package config

import (
	"io/fs"
	"time"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/server/certs"
)

// Config is all of the server's settings. Paths are as given.
type Config struct {
	// Listeners is empty only with -p 0. TCP comes before UDP; a Unix socket comes alone.
	Listeners        []Listener
	Port             int         // -p, for stats: 0 is off, -1 any free port
	UDPPort          int         // -U, likewise
	Interfaces       string      // the -l values joined by commas, for stats; empty if none
	UnixSocket       string      // -s
	UnixMask         fs.FileMode // -a
	Protocol         Protocol    // -B, or what -S or -Y implies; each Listener has its own
	Backlog          int         // -b
	MaxConns         int         // -c
	MaxConnsFast     bool        // past MaxConns, refuse clients instead of leaving them queued
	IdleTimeout      time.Duration
	Threads          int // -t
	RequestsPerEvent int // -R
	EventLoop        EventLoop
	ReadBufferBytes  int64  // read_buf_mem_limit, over all connections; 0 for the default
	PortFile         string // $MEMCACHED_PORT_FILENAME: where to list the ports that were bound

	MemoryFile string // -e; empty for the default file, named by CacheName
	// CacheName tells this server's default cache file from others': the first
	// listener's port, with its host unless that is 127.0.0.1, or the socket's absolute path.
	CacheName    string
	Ephemeral    bool
	Takeover     bool
	MaxDowntime  time.Duration // 0 for no limit
	MaxStale     time.Duration // likewise
	MemoryBytes  int64         // -m; 0 if not given, which means what the file has
	MaxItemBytes int           // -I; likewise
	GrowthFactor float64       // -f; likewise
	MinItemSpace int           // -n; likewise

	PersistDir       string        // --persist; empty for none
	UnusedPersistDir string        // a --persist that another flag has switched off
	Checkpoint       time.Duration // 0 for none
	CheckpointWindow time.Duration

	Flash Flash

	DisableEvictions bool // -M
	DisableCAS       bool // -C
	FlatLRU          bool
	Crawler          bool
	CrawlerSleep     time.Duration
	CrawlerToCrawl   uint32 // items per shard and crawl; 0 for all
	SlabReassign     bool
	SlabAutomove     int // 0, 1 or 2
	TrackSizes       bool

	EnableShutdown     bool // -A
	DisableFlushAll    bool // -F
	DisableDumping     bool // -X
	DisableWatch       bool // -W
	DetailStats        bool // -D was given
	PrefixDelimiter    byte // -D
	WatcherBufferBytes int

	AuthFile string // -Y
	SASL     bool   // -S
	SASLFile string // $MEMCACHED_SASL_PWDB; set only with SASL
	TLS      certs.Options

	Daemon      bool   // -d
	PIDFile     string // -P
	User        string // -u
	LockMemory  bool   // -k
	Preallocate bool   // -L
	CoreDumps   bool   // -r
	Verbosity   int    // the count of -v
	LogFile     string // empty for standard error
	LogFormat   LogFormat
	MetricsAddr string // host:port; empty for none

	CheckConfig bool // say whether a start would be refused, and change nothing

	// Notices are lines for the log about what was accepted but will not act as
	// the user may expect.
	Notices []string
}

// Protocol is the protocol that a listener speaks.
type Protocol string

// The values of -B.
const (
	ProtocolAuto   Protocol = "auto" // by each connection's first byte
	ProtocolASCII  Protocol = "ascii"
	ProtocolBinary Protocol = "binary"
)

// EventLoop is the way that workers wait for their connections.
type EventLoop string

// The values of --event-loop.
const (
	LoopAuto      EventLoop = "auto"
	LoopIOUring   EventLoop = "io_uring"
	LoopEpoll     EventLoop = "epoll"
	LoopGoroutine EventLoop = "goroutine"
)

// LogFormat is the form of log lines.
type LogFormat string

// The values of --log-format.
const (
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// defaults returns the settings that only -o changes. The rest are in defaultFlags.
func defaults() Config {
	return Config{
		MaxConnsFast:       true,
		Crawler:            true,
		CrawlerSleep:       100 * time.Microsecond,
		SlabReassign:       true,
		SlabAutomove:       1,
		WatcherBufferBytes: 256 << 10,
		Flash:              Flash{Settings: tier.DefaultSettings()},
		TLS:                certs.DefaultOptions(),
	}
}
