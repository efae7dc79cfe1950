package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/warmcached/warmcached"
)

// Page is what the cache holds for a URL.
type Page struct {
	ContentType string
	Body        []byte
}

// site answers each URL with its page, from the cache if it can.
type site struct{ pages *warmcached.Typed[Page] }

func (s site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
	defer cancel()
	url := r.URL.RequestURI()
	page, err := s.pages.GetOrLoad(ctx, "page:"+url, time.Hour, func(ctx context.Context) (Page, error) {
		return render(ctx, url)
	})
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", page.ContentType)
	w.Header().Set("Served-By", strconv.Itoa(os.Getpid()))
	_, _ = w.Write(page.Body) // It fails only if the client has gone.
}

// render stands for slow work, such as a database query.
func render(ctx context.Context, url string) (Page, error) {
	select {
	case <-time.After(50 * time.Millisecond):
	case <-ctx.Done():
		return Page{}, ctx.Err()
	}
	body := fmt.Appendf(nil, "%s was rendered by process %d at %s\n", url, os.Getpid(), time.Now().Format(time.RFC3339Nano))
	return Page{ContentType: "text/plain; charset=utf-8", Body: body}, nil
}
