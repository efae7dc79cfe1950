package config

import (
	"strings"
	"testing"
)

func TestUnitAfterASpaceIsUnderstood(t *testing.T) {
	for line, same := range map[string]string{
		"-m 2 GB":                                "-m 2048",
		"-vm2 g -t 2":                            "-v -m 2048 -t 2",
		"--memory-limit=2 gigabytes":             "-m 2048",
		"-m 2␣Gi":                                "-m 2048",
		"-I 2 m":                                 "-I 2097152",
		"-I 2048 bytes":                          "-I 2048",
		"--max-downtime 1 h":                     "--max-downtime 3600",
		"--max-downtime 1 day 2 hours 3m":        "--max-downtime 26h3m",
		"--max-downtime 1h 30 min":               "--max-downtime 90m",
		"--persist d --checkpoint 500 ms":        "--persist d --checkpoint 0.5s",
		"-o ext_path=/f:1.5 GB,ext_threads=2 -v": "-o ext_path=/f:1536M,ext_threads=2 -v",
		"-o idle_timeout=5, track_sizes":         "-o idle_timeout=5,track_sizes",
	} {
		want := mustParse(t, same)
		expectConfig(t, line, mustParse(t, line), want)
		expectConfig(t, line+" in a file", mustParse(t, "", configFile(t, strings.ReplaceAll(line, "␣", " "))), want)
		expectConfig(t, line+" as one word", mustParse(t, strings.ReplaceAll(line, " ", "␣")), want)
	}
	expectConfig(t, "variables", mustParse(t, "", "WARMCACHED_MEMORY_LIMIT=2 GB", "WARMCACHED_MAX_DOWNTIME=1 h"),
		mustParse(t, "-m 2g --max-downtime 1h"))
}

func TestUnitThatIsNotUnderstoodIsRefused(t *testing.T) {
	for line, want := range map[string]string{
		"-m 2 Go":                 `"2 Go" is not`,
		"-m 50 %":                 `"50 %" is not`,
		"-m 2 048":                `"2 048" is not`,
		"-m 1g 512m":              `"1g 512m" is not`,
		"-m 4294967295 P":         "is not",
		"--max-downtime 2 weeks":  `"2 weeks" is not`,
		"--max-downtime 1 M":      `"1 M" is not`,
		"--max-downtime 1 30":     `"1 30" is not`,
		"--max-downtime 1 m s":    `"1 m s" is not`,
		"-c 10 k":                 `"10 k" is not`,
		"-c 10 000":               `"10 000" is not`,
		"-n 1 KB":                 `"1 KB" is not`,
		"-f 25 %":                 `"25 %" is not`,
		"-o idle_timeout=5 min":   `"5 min" is not`,
		"-o ext_page_size=1 G,-v": `"1 G" is not`,
		"--ephemeral false":       "would turn the flag on",
	} {
		expectError(t, want, line)
		expectError(t, want, "", configFile(t, line))
		expectError(t, want, strings.ReplaceAll(line, " ", "␣"))
	}
}

func TestFlagsAndValuesInOneWord(t *testing.T) {
	for line, same := range map[string]string{
		"--persist␣/a --checkpoint␣1m":     "--persist /a --checkpoint 1m",
		"--persist␣/a␣--checkpoint␣␣1m":    "--persist /a --checkpoint 1m",
		"--persist=/a␣--checkpoint=1m":     "--persist /a --checkpoint 1m",
		"--persist␣/my␣-␣folder␣-m␣8":      "--persist /my␣-␣folder -m 8",
		"␣--takeover␣ -v␣-M␣-t 2":          "--takeover -v -M -t 2",
		"--port␣-1␣-e␣f":                   "-p -1 -e f",
		"--prefix-delimiter␣-v␣-M":         "-D - -M",
		"--extended␣track_sizes␣-o␣modern": "-o track_sizes",
	} {
		expectConfig(t, line, mustParse(t, line), mustParse(t, same))
	}
	expectError(t, "needs a value", "-e␣ -m␣8")
	expectError(t, "unknown flag --chekpoint", "--persist␣/a␣--chekpoint␣1m")
}

func TestValueOfItsOwnIsNotSplit(t *testing.T) {
	for _, c := range []Config{mustParse(t, "--persist /a␣-m␣8"), mustParse(t, "", "WARMCACHED_PERSIST=/a -m 8")} {
		if c.PersistDir != "/a -m 8" {
			t.Errorf("the folder is %q", c.PersistDir)
		}
	}
}
