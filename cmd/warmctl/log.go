package main

import (
	"context"
	"log/slog"
)

// noteHandler prints the store's warnings as notes.
type noteHandler struct{ console *console }

func (noteHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (h noteHandler) Handle(_ context.Context, record slog.Record) error {
	text := record.Message
	record.Attrs(func(attr slog.Attr) bool {
		text += "; " + attr.Key + ": " + attr.Value.String()
		return true
	})
	h.console.note(text)
	return nil
}

func (h noteHandler) WithAttrs([]slog.Attr) slog.Handler { return h }

func (h noteHandler) WithGroup(string) slog.Handler { return h }
