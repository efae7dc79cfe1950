package harness

import (
	"regexp"
	"testing"
)

// CodeBlocks returns the blocks in one language of a Markdown text, without their last line ends.
// The test fails if there is none.
func CodeBlocks(t testing.TB, text, language string) (blocks []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)\n *```").FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) == 0 {
		t.Fatalf("the text has no %s block", language)
	}
	return blocks
}
