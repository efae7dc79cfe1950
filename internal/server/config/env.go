package config

import (
	"maps"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

const envPrefix = "WARMCACHED_"

// getenv returns a variable's value. An empty one counts as unset.
func (p *parser) getenv(name string) string {
	for _, entry := range slices.Backward(p.environ) {
		if key, value, _ := strings.Cut(entry, "="); key == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// envPhrases turns each WARMCACHED_LONG_NAME into --long-name. A variable that
// names no flag is no error, because others fill the environment too.
func (p *parser) envPhrases() []phrase {
	names := map[string]bool{}
	for _, entry := range p.environ {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, envPrefix) {
			names[name] = true
		}
	}
	var phrases []phrase
	var services, unknown []string
	for _, name := range slices.Sorted(maps.Keys(names)) {
		value := p.getenv(name)
		flag := strings.ReplaceAll(strings.ToLower(name[len(envPrefix):]), "_", "-")
		switch {
		case value == "" || flag == "config":
		case isServiceVariable(name, value):
			services = append(services, name)
		case !p.hasFlag(flag) || slices.Contains(commandLineOnly, flag):
			// Images often set WARMCACHED_VERSION to say what they hold.
			unknown = append(unknown, name)
		default:
			phrases = append(phrases, phrase{origin: name, args: []string{"--" + flag + "=" + value}, verbatim: true})
		}
	}
	if len(services) > 0 {
		p.notice("ignoring variables that describe a Kubernetes service: " + strings.Join(services, ", "))
	}
	if len(unknown) > 0 {
		p.notice("ignoring variables that name no setting: " + strings.Join(unknown, ", "))
	}
	return phrases
}

func (p *parser) hasFlag(name string) bool {
	return p.findFlag(func(f *kong.Flag) bool { return f.Name == name }) != nil
}

// isServiceVariable recognises what Kubernetes gives every pod for a service
// named warmcached or warmcached-something: _SERVICE_HOST, _SERVICE_PORT,
// _PORT=tcp://10.0.0.1:11211 and _PORT_11211_TCP with its kin.
func isServiceVariable(name, value string) bool {
	if strings.HasSuffix(name, "_PORT") {
		scheme, _, isURL := strings.Cut(value, "://")
		if isURL && slices.Contains([]string{"tcp", "udp", "sctp"}, scheme) {
			return true
		}
	}
	return strings.Contains(name, "_SERVICE_") || strings.Contains(name, "_PORT_")
}
