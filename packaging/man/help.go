package main

import (
	"regexp"
	"strings"
)

// help is a program's --help, in roff.
type help struct {
	Usage    string
	Summary  string
	Sections []section
}

// section is a heading of the help and what stands under it.
type section struct {
	Title string
	Body  string
	Verbs []string // the terms that are plain words
}

// Heading returns the title as a man page spells its sections.
func (s section) Heading() string { return strings.ToUpper(s.Title) }

var (
	headingLine = regexp.MustCompile(`^([A-Z][a-z ]+):?$`)
	flagLine    = regexp.MustCompile(`^ {2,6}((?:-\w, )?--\S+) *(.*)$`)
	termLine    = regexp.MustCompile(`^  (\S.*?) {2,}(\S.*)$`)
	plainWord   = regexp.MustCompile(`^[a-z]+$`)
)

func parseHelp(text string) help {
	usage, rest, _ := strings.Cut(text, "\n\n")
	summary, rest, _ := strings.Cut(rest, "\n\n")
	h := help{Usage: escape(strings.TrimPrefix(usage, "Usage: ")), Summary: escape(strings.ReplaceAll(summary, "\n", " "))}
	for block := range strings.SplitSeq(rest, "\n\n") {
		lines := strings.Split(block, "\n")
		if heading := headingLine.FindStringSubmatch(lines[0]); heading != nil {
			h.Sections, lines = append(h.Sections, section{Title: heading[1]}), lines[1:]
		} else if !strings.HasPrefix(block, " ") || h.Sections == nil {
			continue // A pointer to more help, which the page has.
		}
		h.Sections[len(h.Sections)-1].add(lines)
	}
	return h
}

// add takes a list of terms with their meanings, or else a paragraph.
func (s *section) add(lines []string) {
	for i, line := range lines {
		entry := flagLine.FindStringSubmatch(line)
		if entry == nil {
			entry = termLine.FindStringSubmatch(line)
		}
		switch {
		case entry != nil:
			s.Body += ".TP\n\\fB" + escape(entry[1]) + "\\fR\n"
			if plainWord.MatchString(entry[1]) {
				s.Verbs = append(s.Verbs, entry[1])
			}
			line = entry[2]
		case i == 0 && s.Body != "":
			s.Body += ".PP\n"
		}
		line = strings.TrimSpace(line)
		if line != "" {
			s.Body += escape(line) + "\n"
		}
	}
}

// escape keeps roff from reading a line as a request, or turning hyphens into dashes.
func escape(line string) string {
	line = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`).Replace(line)
	if strings.HasPrefix(line, ".") {
		return `\&` + line
	}
	return line
}
