//go:build clients

package ship

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// checkCompletion presses Tab in each real shell, with the scripts of an unpacked package.
func checkCompletion(t *testing.T, prefix string) {
	const tab, toStart, toEnd = "\t", "\x01", "\x05"
	lines := [][2]string{ // what is typed, and the words that it becomes
		{"warmctl rest" + tab + "ca" + tab + "my" + tab, "warmctl|restore|cache file|my.dump|"},
		{"warmctl lru --que" + tab + "m" + tab, "warmctl|lru|--queue|main|"},
		{"warmcached -v --check-c" + tab + "--event-loop=io" + tab, "warmcached|-v|--check-config|--event-loop=io_uring|"},
		{"warmcached --config=my" + tab + "-e ca" + tab, "warmcached|--config=my.dump|-e|cache file|"},
		{"warmcached -o modern,ext_pat" + tab + "./my" + tab, "warmcached|-o|modern,ext_path=./my.dump|"},
		{"warmcached -m my" + tab, "warmcached|-m|my|"},
	}
	for shell, setup := range map[string]struct{ file, text string }{
		"bash": {".bashrc", ". /usr/share/bash-completion/bash_completion"},
		"zsh":  {".zshrc", "bindkey -e; fpath=(" + prefix + "/share/zsh/vendor-completions $fpath); autoload compinit; compinit -u -D"},
		"fish": {".config/fish/config.fish", "set fish_autosuggestion_enabled 0"},
	} {
		t.Run(shell, func(t *testing.T) {
			home := t.TempDir()
			// Without the second folder, fish would start to read all man pages.
			run(t, home, "mkdir", "-p", ".config/fish", ".local/share/fish/generated_completions")
			run(t, home, "touch", "cache file", "my.dump")
			check(t, os.WriteFile(filepath.Join(home, setup.file), []byte(setup.text+"\n"), 0o600))
			cmd := exec.Command("script", "--quiet", "--command", shell+" -i", "/dev/null") // It gives the shell a terminal.
			cmd.Dir = home
			cmd.Env = []string{"HOME=" + home, "TERM=vt100", "PATH=" + prefix + "/bin:/usr/bin:/bin", "XDG_DATA_DIRS=" + prefix + "/share"}
			keyboard, err := cmd.StdinPipe()
			check(t, err)
			terminal := harness.Spawn(t, cmd)
			for i, line := range lines {
				// Until the line editor has the terminal, that would take the control keys for its own.
				harness.Eventually(t, shell+" reads a line", func() bool { return strings.Count(terminal.Output(), "\x1b[?2004h") > i })
				result := filepath.Join(home, fmt.Sprint(".words", i))
				_, err := fmt.Fprintf(keyboard, "%s%sprintf '%%s|' %s >%s\r", line[0], toStart, toEnd, result)
				check(t, err)
				harness.Eventually(t, shell+" has run "+line[0], func() bool { words, _ := os.ReadFile(result); return len(words) > 0 })
				if got := read(t, result); got != line[1] {
					t.Errorf("%q became %q, want %q", line[0], got, line[1])
				}
			}
			_, err = fmt.Fprint(keyboard, "exit\r") // It writes its history, so it must end before its folder goes.
			check(t, err)
			terminal.Wait()
		})
	}
}
