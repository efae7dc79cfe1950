package config

import (
	"io/fs"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// flags is kong's grammar. The tags "min", "max" and "oneof" are read by the
// mappers in values.go; help.txt says what each flag does.
type flags struct {
	Port          int         `short:"p" min:"-1" max:"65535"`
	Listen        []string    `short:"l"`
	UDPPort       int         `short:"U" name:"udp-port" min:"-1" max:"65535"`
	UnixSocket    string      `short:"s"`
	UnixMask      fs.FileMode `short:"a"`
	Protocol      Protocol    `short:"B" oneof:"auto ascii binary"`
	ConnLimit     int         `short:"c" min:"1"`
	ListenBacklog int         `short:"b" min:"0"`
	Threads       int         `short:"t" min:"1" max:"1024"`
	MaxReqs       int         `short:"R" name:"max-reqs-per-event" min:"1"`
	EventLoop     EventLoop   `oneof:"auto io_uring epoll goroutine"`
	NAPIIDs       int         `short:"N" name:"napi-ids" min:"1"`

	MemoryLimit      flagvalue.MemorySize `short:"m"`
	MemoryFile       string               `short:"e"`
	Ephemeral        bool
	Persist          string
	Checkpoint       time.Duration
	CheckpointWindow time.Duration
	MaxDowntime      time.Duration
	MaxStale         time.Duration
	Takeover         bool
	MaxItemSize      flagvalue.ItemSize `short:"I"`
	SlabGrowthFactor float64            `short:"f"`
	SlabMinSize      int                `short:"n" min:"1"`
	DisableEvictions bool               `short:"M"`
	DisableCAS       bool               `short:"C" name:"disable-cas"`
	LargePages       bool               `short:"L" name:"enable-largepages"`

	AuthFile        string `short:"Y"`
	EnableSASL      bool   `short:"S" name:"enable-sasl"`
	EnableSSL       bool   `short:"Z" name:"enable-ssl"`
	EnableShutdown  bool   `short:"A"`
	DisableFlushAll bool   `short:"F"`
	DisableDumping  bool   `short:"X"`
	DisableWatch    bool   `short:"W"`

	Daemon     bool   `short:"d"`
	Pidfile    string `short:"P"`
	User       string `short:"u"`
	LockMemory bool   `short:"k"`
	CoreDumps  bool   `short:"r" name:"enable-coredumps"`

	Verbose   int `short:"v" type:"counter"`
	Logfile   string
	LogFormat LogFormat `oneof:"text json"`
	Metrics   string
	Delimiter string `short:"D" name:"prefix-delimiter"`

	Extended    []string `short:"o"`
	Config      string
	CheckConfig bool
	Help        bool `short:"h"`
	Version     bool `short:"V"`
	License     bool `short:"i"`
}

func defaultFlags() flags {
	return flags{
		Port:          11211,
		UnixMask:      0o700,
		ConnLimit:     1024,
		ListenBacklog: 1024,
		Threads:       4,
		MaxReqs:       1024,
		EventLoop:     LoopAuto,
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
	c.PersistDir = f.Persist
	c.Checkpoint = f.Checkpoint
	c.CheckpointWindow = f.CheckpointWindow
	c.MaxDowntime = f.MaxDowntime
	c.MaxStale = f.MaxStale
	c.Takeover = f.Takeover
	c.MaxItemBytes = int(f.MaxItemSize)
	c.GrowthFactor = f.SlabGrowthFactor
	c.MinItemSpace = f.SlabMinSize
	c.DisableEvictions = f.DisableEvictions
	c.DisableCAS = f.DisableCAS

	c.AuthFile = f.AuthFile
	c.SASL = f.EnableSASL
	c.TLS.Enabled = f.EnableSSL
	c.EnableShutdown = f.EnableShutdown
	c.DisableFlushAll = f.DisableFlushAll
	c.DisableDumping = f.DisableDumping
	c.DisableWatch = f.DisableWatch

	c.CheckConfig = f.CheckConfig
	c.Daemon = f.Daemon
	c.PIDFile = f.Pidfile
	c.User = f.User
	c.LockMemory, c.Preallocate = f.LockMemory, f.LargePages
	c.CoreDumps = f.CoreDumps

	c.Verbosity = f.Verbose
	c.LogFile = f.Logfile
	c.LogFormat = f.LogFormat
	c.PrefixDelimiter = ':'
	c.DetailStats = f.Delimiter != ""
	if c.DetailStats {
		c.PrefixDelimiter = f.Delimiter[0]
	}
}
