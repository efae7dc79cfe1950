package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Compiling takes longer than most tests, so all the mutants are compiled in together. A
// function first looks whether one of its mutants is chosen, and if so runs that copy of
// its body instead. A bad memory access then becomes a panic, which a test reports as its failure.
const (
	choiceVariable = "MUTANT_UNDER_TEST"
	choiceFile     = `package %s

import ("os"; "runtime/debug")

var mutantUnderTest = os.Getenv(%q)

func enterMutant() { debug.SetPanicOnFault(true) }
`
)

// source is a file, and the mutants that are to go into it.
type source struct {
	path, text string
	lines      *token.File
	syntax     *ast.File
	inserts    map[token.Pos]string
}

func readSource(path string) (*source, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	files := token.NewFileSet()
	syntax, err := parser.ParseFile(files, path, text, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	return &source{path, string(text), files.File(syntax.Pos()), syntax, map[token.Pos]string{}}, nil
}

func (s *source) textOf(n ast.Node) string {
	return s.text[s.lines.Offset(n.Pos()):s.lines.Offset(n.End())]
}

func (s *source) add(m mutant) error {
	old := regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(strings.Join(m.old, "\n")), "\n", `\n\s*`))
	var matches []*ast.FuncDecl
	for _, decl := range s.syntax.Decls {
		f, ok := decl.(*ast.FuncDecl)
		if ok && f.Body != nil && (m.function == "" || m.function == f.Name.Name) {
			for range old.FindAllString(s.textOf(f.Body), -1) {
				matches = append(matches, f)
			}
		}
	}
	if len(matches) != 1 {
		return fmt.Errorf("%s: %s has %q %d times, not once: bring the entry up to date", m.name, m.file, m.old, len(matches))
	}
	f := matches[0]
	// The line directives have the compiler name the mutant in its errors.
	body := fmt.Sprintf("/*line %s:1*/%s", m.name, old.ReplaceAllLiteralString(s.textOf(f.Body), strings.Join(m.new, "\n")))
	call := fmt.Sprintf("func() %s(); return", body)
	if f.Type.Results != nil {
		call = fmt.Sprintf("return func() %s %s()", s.textOf(f.Type.Results), body)
	}
	s.inserts[f.Body.Lbrace+1] += fmt.Sprintf("if mutantUnderTest == %q { enterMutant(); %s }; /*line %s:%d*/",
		m.name, call, s.path, s.lines.Line(f.Body.Lbrace))
	return nil
}

func (s *source) mutated() string {
	text := s.text
	for _, pos := range slices.Backward(slices.Sorted(maps.Keys(s.inserts))) {
		at := s.lines.Offset(pos)
		text = text[:at] + s.inserts[pos] + text[at:]
	}
	return text
}

// overlay returns the text of each file that the mutants change or add, by its path.
func overlay(root string, mutants []mutant) (map[string]string, error) {
	sources := map[string]*source{}
	var problems error
	for _, m := range mutants {
		if sources[m.file] == nil {
			s, err := readSource(filepath.Join(root, m.file))
			if err != nil {
				return nil, fmt.Errorf("%s: %w", m.name, err)
			}
			sources[m.file] = s
		}
		problems = errors.Join(problems, sources[m.file].add(m))
	}
	files := map[string]string{}
	for _, s := range sources {
		files[s.path] = s.mutated()
		files[filepath.Join(filepath.Dir(s.path), "mutant_under_test_choice.go")] = fmt.Sprintf(choiceFile, s.syntax.Name.Name, choiceVariable)
	}
	return files, problems
}

// writeOverlay stores the files in a folder, and returns the path to give to -overlay.
func writeOverlay(folder string, files map[string]string) (string, error) {
	replace := map[string]string{}
	for path, text := range files {
		stored := filepath.Join(folder, strconv.Itoa(len(replace))+".go")
		if err := os.WriteFile(stored, []byte(text), 0o600); err != nil {
			return "", err
		}
		replace[path] = stored
	}
	list, err := json.Marshal(struct{ Replace map[string]string }{replace})
	path := filepath.Join(folder, "overlay.json")
	return path, errors.Join(err, os.WriteFile(path, list, 0o600))
}
