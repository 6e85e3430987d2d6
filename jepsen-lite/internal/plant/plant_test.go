package plant

import (
	"go/parser"
	"go/token"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryBugStillFitsTheSource(t *testing.T) {
	for _, bug := range bugs {
		dir := t.TempDir()
		if _, err := bug.WriteOverlay(dir); err != nil {
			t.Error(err)
			continue
		}
		changed, _ := filepath.Glob(filepath.Join(dir, "*.txt"))
		if len(changed) == 0 {
			t.Errorf("%s changes nothing", bug.Name)
		}
		for _, file := range changed {
			if _, err := parser.ParseFile(token.NewFileSet(), file, nil, 0); err != nil {
				t.Errorf("%s: %v", bug.Name, err)
			}
		}
	}
}

func TestEditThatDoesNotFitIsAnError(t *testing.T) {
	for _, e := range []edit{{"go.mod", "no such text", ""}, {"go.mod", "github.com", ""}, {"absent.go", "", "x"}} {
		if _, err := (Bug{Name: "b", edits: []edit{e}}).WriteOverlay(t.TempDir()); err == nil || !strings.Contains(err.Error(), "no longer fits") {
			t.Errorf("%q: got %v", e, err)
		}
	}
}
