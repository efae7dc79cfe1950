package config

import (
	"io/fs"
	"strings"
	"time"
)

// flags is kong's grammar. The tags "min", "max" and "oneof" are read by the
// mappers in values.go.
type flags struct {
	Port          int         `short:"p" group:"Network" placeholder:"PORT" min:"-1" max:"65535" help:"TCP port; 0 is off, -1 any free port (default 11211)."`
	Listen        []string    `short:"l" group:"Network" placeholder:"ADDR" help:"Where to listen: HOST, HOST:PORT, [IPV6]:PORT or * for everywhere (default 127.0.0.1). Repeat it or give a list. An address may follow notls:, btls: or mtls:, then proto[ascii]: or proto[binary]:."`
	UDPPort       int         `short:"U" name:"udp-port" group:"Network" placeholder:"PORT" min:"-1" max:"65535" help:"UDP port (default 0, off). Without -p it is the TCP port too."`
	UnixSocket    string      `short:"s" group:"Network" placeholder:"PATH" help:"Listen on a Unix socket instead of the network."`
	UnixMask      fs.FileMode `short:"a" group:"Network" placeholder:"MODE" help:"The socket's permissions, in octal (default 700)."`
	Protocol      Protocol    `short:"B" group:"Network" placeholder:"NAME" oneof:"auto ascii binary" help:"auto (default), ascii or binary."`
	ConnLimit     int         `short:"c" group:"Network" placeholder:"N" min:"1" help:"Most connections at once (default 1024)."`
	ListenBacklog int         `short:"b" group:"Network" placeholder:"N" min:"0" help:"Length of the accept queue (default 1024)."`
	Threads       int         `short:"t" group:"Network" placeholder:"N" min:"1" max:"1024" help:"Workers (default 4)."`
	MaxReqs       int         `short:"R" name:"max-reqs-per-event" group:"Network" placeholder:"N" min:"1" help:"Requests of one connection before others get a turn (default 20)."`
	EventLoop     EventLoop   `group:"Network" placeholder:"NAME" oneof:"auto io_uring epoll goroutine" help:"auto (default), io_uring, epoll or goroutine."`
	NAPIIDs       int         `short:"N" name:"napi-ids" group:"Network" placeholder:"N" min:"1" help:"Accepted, with no effect."`

	MemoryLimit      memorySize    `short:"m" group:"Cache" placeholder:"MB" help:"Size of the cache in megabytes, index included; 2 or more (default 64)."`
	MemoryFile       string        `short:"e" group:"Cache" placeholder:"PATH" help:"The file that keeps the cache across restarts (default: in a private folder on tmpfs, named by port or socket)."`
	Ephemeral        bool          `group:"Cache" help:"Use no file, and keep nothing across restarts."`
	MaxDowntime      time.Duration `group:"Cache" placeholder:"TIME" help:"Start empty after being down for longer than this, as in 90s, 15m or 600 (default 0, no limit)."`
	Takeover         bool          `group:"Cache" help:"Replace the server that is running on the same file, keeping its connections."`
	MaxItemSize      itemSize      `short:"I" group:"Cache" placeholder:"SIZE" help:"Largest item, from 1k to 1024m and at most half of -m (default 1m)."`
	SlabGrowthFactor float64       `short:"f" group:"Cache" placeholder:"X" help:"Ratio of one chunk size to the last, above 1 (default: fine steps)."`
	SlabMinSize      int           `short:"n" group:"Cache" placeholder:"BYTES" min:"1" help:"Room for key, value and flags in the smallest chunk."`
	DisableEvictions bool          `short:"M" group:"Cache" help:"When full, answer with an error instead of evicting."`
	DisableCAS       bool          `short:"C" name:"disable-cas" group:"Cache" help:"Turn off compare-and-swap."`
	LargePages       bool          `short:"L" name:"enable-largepages" group:"Cache" help:"Use huge pages where the system has them."`

	AuthFile        string `short:"Y" group:"Access" placeholder:"PATH" help:"Require a login in the text protocol, from a file of user:password lines."`
	EnableSASL      bool   `short:"S" name:"enable-sasl" group:"Access" help:"Require SASL PLAIN in the binary protocol, from the file that MEMCACHED_SASL_PWDB names."`
	EnableSSL       bool   `short:"Z" name:"enable-ssl" group:"Access" help:"Use TLS; see the ssl options of -o."`
	EnableShutdown  bool   `short:"A" group:"Access" help:"Allow the shutdown command."`
	DisableFlushAll bool   `short:"F" group:"Access" help:"Refuse flush_all."`
	DisableDumping  bool   `short:"X" group:"Access" help:"Refuse the commands that list keys."`
	DisableWatch    bool   `short:"W" group:"Access" help:"Refuse watch."`

	Daemon     bool   `short:"d" group:"Process" help:"Go to the background once ready."`
	Pidfile    string `short:"P" group:"Process" placeholder:"PATH" help:"Write the process id to this file."`
	User       string `short:"u" group:"Process" placeholder:"USER" help:"When started as root, run as this user name or id."`
	LockMemory bool   `short:"k" group:"Process" help:"Keep all memory out of swap."`
	CoreDumps  bool   `short:"r" name:"enable-coredumps" group:"Process" help:"Dump core on a crash."`

	Verbose   int       `short:"v" type:"counter" group:"Monitoring" help:"Log more; -vv adds the table of slab classes."`
	Logfile   string    `group:"Monitoring" placeholder:"PATH" help:"Append the log to this file instead of standard error."`
	LogFormat LogFormat `group:"Monitoring" placeholder:"NAME" oneof:"text json" help:"text (default) or json."`
	Metrics   string    `group:"Monitoring" placeholder:"ADDR" help:"Serve Prometheus metrics, /healthz and /readyz at HOST:PORT; :PORT means loopback."`
	Delimiter string    `short:"D" name:"prefix-delimiter" group:"Monitoring" placeholder:"CHAR" help:"Count commands by the part of the key before CHAR, for stats detail."`

	Extended []string `short:"o" placeholder:"OPTIONS" help:"Extended options, separated by commas; see below."`
	Config   string   `placeholder:"PATH" help:"Read flags from a file in the form of Debian's memcached.conf."`
	Help     bool     `short:"h" help:"Print this help."`
	Version  bool     `short:"V" help:"Print the version."`
	License  bool     `short:"i" help:"Print the licence."`
}

func defaultFlags() flags {
	return flags{
		Port:          11211,
		UnixMask:      0o700,
		ConnLimit:     1024,
		ListenBacklog: 1024,
		Threads:       4,
		MaxReqs:       20,
		EventLoop:     LoopAuto,
		MemoryLimit:   64 << 20,
		MaxItemSize:   1 << 20,
		LogFormat:     LogText,
	}
}

// copyTo fills in the settings that come straight from one flag.
func (f *flags) copyTo(c *Config) {
	c.Port = f.Port
	c.UDPPort = f.UDPPort
	c.Interfaces = strings.Join(f.Listen, ",")
	c.UnixSocket = f.UnixSocket
	c.UnixMask = f.UnixMask
	c.Protocol = f.Protocol
	c.MaxConns = f.ConnLimit
	c.Backlog = f.ListenBacklog
	c.Threads = f.Threads
	c.RequestsPerEvent = f.MaxReqs
	c.EventLoop = f.EventLoop

	c.MemoryBytes = int64(f.MemoryLimit)
	c.MemoryFile = f.MemoryFile
	c.Ephemeral = f.Ephemeral
	c.MaxDowntime = f.MaxDowntime
	c.Takeover = f.Takeover
	c.MaxItemBytes = int(f.MaxItemSize)
	c.GrowthFactor = f.SlabGrowthFactor
	c.MinItemSpace = f.SlabMinSize
	c.DisableEvictions = f.DisableEvictions
	c.DisableCAS = f.DisableCAS
	c.LargePages = f.LargePages

	c.AuthFile = f.AuthFile
	c.SASL = f.EnableSASL
	c.TLS.Enabled = f.EnableSSL
	c.EnableShutdown = f.EnableShutdown
	c.DisableFlushAll = f.DisableFlushAll
	c.DisableDumping = f.DisableDumping
	c.DisableWatch = f.DisableWatch

	c.Daemon = f.Daemon
	c.PIDFile = f.Pidfile
	c.User = f.User
	c.LockMemory = f.LockMemory
	c.CoreDumps = f.CoreDumps

	c.Verbosity = f.Verbose
	c.LogFile = f.Logfile
	c.LogFormat = f.LogFormat
	c.PrefixDelimiter = ':'
	if c.DetailStats = f.Delimiter != ""; c.DetailStats {
		c.PrefixDelimiter = f.Delimiter[0]
	}
}
