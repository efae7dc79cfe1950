package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// ErrPrinted is Parse's result when it has printed the help, the version or
// the licence. The program should exit with status 0.
var ErrPrinted = errors.New("printed what was asked for")

// MemcachedName may come before the flags, as it does in the arguments of memcached's image.
const MemcachedName = "memcached"

// Parse reads the arguments after the program's name, the environment in the
// form of os.Environ, and the file that either names with --config. It opens no
// other file. An error other than ErrPrinted is one line for the user, and
// comes with a Config that has only the LogFormat to write it in.
func Parse(args, environ []string, stdout io.Writer) (Config, error) {
	p, err := newParser(environ)
	if err != nil {
		return Config{}, err
	}
	err = p.read(args, stdout)
	if err == nil {
		err = p.resolve()
	}
	if errors.Is(err, ErrPrinted) {
		return Config{}, err
	}
	if err != nil {
		return Config{LogFormat: p.logFormatOfMistake(args)}, err
	}
	return p.config, nil
}

// A parser gathers one Config.
type parser struct {
	grammar *kong.Kong
	environ []string
	flags   flags             // kong's target
	origins map[string]string // by long name, where each flag that was given got its value
	tuning  tuning
	config  Config
}

// A phrase is a run of arguments from one place: a line of the file, a
// variable, or the whole command line.
type phrase struct {
	origin   string // for errors; empty for the command line
	args     []string
	verbatim bool // its words must not be split: they are a variable's value, or were regrouped
}

func newParser(environ []string) (*parser, error) {
	p := &parser{environ: environ, origins: map[string]string{}, tuning: defaultTuning(), config: defaults()}
	var err error
	p.grammar, err = kong.New(&p.flags, append(mappers(), kong.NoDefaultHelp())...)
	return p, err
}

// read applies the file, the environment and the command line, in that order.
func (p *parser) read(args []string, stdout io.Writer) error {
	asMemcached := slices.Index(args, MemcachedName) == 0
	if asMemcached {
		args = args[1:]
	}
	// The command line is parsed once beforehand, since it names the file,
	// and since --help must work whatever is wrong elsewhere.
	commandLine, err := p.regroup(phrase{args: args})
	if err != nil {
		return err
	}
	if _, err := p.scan(commandLine); err != nil {
		return err
	}
	if text := p.flags.requestedText(asMemcached); text != "" {
		_, err := io.WriteString(stdout, text)
		return cmp.Or(err, ErrPrinted)
	}
	file, err := p.filePhrases(cmp.Or(p.flags.Config, p.getenv(envPrefix+"CONFIG")))
	if err != nil {
		return err
	}
	p.flags = defaultFlags()
	for _, source := range [][]phrase{file, p.envPhrases(), {commandLine}} {
		if err := p.applySource(source); err != nil {
			return err
		}
	}
	return nil
}

// scan has kong store the flags that a phrase gives, and leave the others alone.
// It returns their long names.
func (p *parser) scan(ph phrase) ([]string, error) {
	ctx, err := kong.Trace(p.grammar, ph.args)
	if err != nil {
		return nil, err
	}
	if ctx.Error != nil {
		return nil, locate(ph.origin, p.explain(ctx.Error))
	}
	_, err = ctx.Apply()
	return flagNames(ctx), err
}

// explain makes one of kong's errors a single line that has the flag's short name too.
func (p *parser) explain(err error) error {
	text := strings.NewReplacer("\n", `\n`, "\r", `\r`).Replace(err.Error())
	for _, flag := range p.grammar.Model.Flags {
		if cause, ok := strings.CutPrefix(text, "--"+flag.Name+": "); ok {
			if flag.Short == 0 {
				return errors.New(text)
			}
			return fmt.Errorf("-%c (--%s): %s", flag.Short, flag.Name, cause)
		}
	}
	// kong finds every one-letter flag close to every other.
	if strings.Contains(text, "did you mean one of") {
		text, _, _ = strings.Cut(text, ", did you mean")
	}
	return fmt.Errorf("%s (see --help)", text)
}

// applySource applies the phrases of one source. Its -l and -v add up, and
// together replace those of the earlier sources.
func (p *parser) applySource(source []phrase) error {
	var listen []string
	verbosity := 0
	for _, ph := range source {
		p.flags.Extended = nil
		ph, err := p.regroup(ph)
		if err != nil {
			return err
		}
		given, err := p.scan(ph)
		if err != nil {
			return err
		}
		if err := p.checkPhrase(ph, given); err != nil {
			return locate(ph.origin, err)
		}
		if slices.Contains(given, "listen") {
			listen = append(listen, p.flags.Listen...)
			p.flags.Listen = listen
		}
		if slices.Contains(given, "verbose") {
			verbosity += max(p.flags.Verbose, 0)
			p.flags.Verbose = verbosity
		}
	}
	return nil
}

// checkPhrase does the work that must know where a value came from.
func (p *parser) checkPhrase(ph phrase, given []string) error {
	for _, name := range given {
		if ph.origin != "" && slices.Contains(commandLineOnly, name) {
			return fmt.Errorf("--%s cannot be set here: give it on the command line", name)
		}
		p.origins[name] = ph.origin
	}
	for _, list := range p.flags.Extended {
		if err := p.applyOptions(list); err != nil {
			return err
		}
	}
	return nil
}

// commandLineOnly are the flags that would do nothing from a file or a
// variable. WARMCACHED_CONFIG is read apart from the other variables.
var commandLineOnly = []string{"help", "version", "license", "config", "check-config"}

func flagNames(ctx *kong.Context) []string {
	var names []string
	for _, step := range ctx.Path {
		if step.Flag != nil {
			names = append(names, step.Flag.Name)
		}
	}
	return names
}

func locate(origin string, err error) error {
	if origin == "" {
		return err
	}
	return fmt.Errorf("%s: %w", origin, err)
}

// cite returns a flag's spelling for a message, with its origin unless that is the command line.
func (p *parser) cite(spelling, name string) string {
	if origin := p.origins[name]; origin != "" {
		return fmt.Sprintf("%s (from %s)", spelling, origin)
	}
	return spelling
}

func (p *parser) given(name string) bool {
	_, ok := p.origins[name]
	return ok
}

// notice adds a line to Config.Notices, once.
func (p *parser) notice(text string) {
	if !slices.Contains(p.config.Notices, text) {
		p.config.Notices = append(p.config.Notices, text)
	}
}
